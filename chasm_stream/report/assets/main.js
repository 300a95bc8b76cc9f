// What is shown, and the controls that change it.

const ZOOM_MARGIN = 149;
const state = { place: 0, range: [0, 0], alarm: undefined };
const currentKey = () => content.keys[state.place];
const alarmsOfKey = () => content.alarms.filter((alarm) => alarm.place === state.place);
const wholeRange = () => [0, Math.max(currentKey().views[0].stop - 1, 0)];
const timeline = new Timeline(byId("timeline"), { onZoom: zoom, onChoose: choose });
const table = new AlarmTable((alarm) => {
  choose(alarm);
  byId("data").scrollIntoView({ block: "nearest" });
});

function draw() {
  const key = currentKey();
  byId("detail").hidden = !state.alarm;
  if (state.alarm) drawDetail(state.alarm);
  timeline.draw(key, state.range, alarmsOfKey(), state.alarm);
  byId("whole").disabled = String(state.range) === String(wholeRange());
  byId("zoom").disabled = state.alarm?.place !== state.place;
  byId("caption").textContent = [
    "Shaded: from a change's start to its alarm. Dashed: thresholds, absent while learning. Drag to zoom.",
    Number.isFinite(timeline.view.times.at(-1)) && "Times are UTC.",
    timeline.view.stride > 1 && `Each point spans the range of ${counted(timeline.view.stride, "observation")}.`,
    key.dimension > key.channels.length && `The ${key.channels.length} most involved of ${key.dimension} channels are drawn.`,
  ].filter(Boolean).join(" ");
}

function drawTable() {
  table.show(byId("only-key").checked ? alarmsOfKey() : content.alarms, state.alarm);
}

function showKey(place, alarm) {
  state.place = place;
  state.range = wholeRange();
  state.alarm = alarm ?? alarmsOfKey()[0];
  listKeys();
  draw();
  drawTable();
}

function choose(alarm) {
  const inView = alarm.place === state.place && state.range[0] <= alarm.index && alarm.index <= state.range[1];
  if (!inView) return showKey(alarm.place ?? state.place, alarm);
  state.alarm = alarm;
  draw();
  drawTable();
}

function zoom(from, to) {
  state.range = [Math.max(from, 0), Math.min(to, wholeRange()[1])];
  draw();
}

function matchingKeys() {
  const wanted = byId("key-search").value.toLowerCase();
  return [...content.keys.keys()].filter((place) => content.keys[place].name.toLowerCase().includes(wanted));
}

function listKeys() {
  const places = [...new Set([...matchingKeys(), state.place])];
  byId("key").replaceChildren(...places.map((place) => {
    const { name, alarms } = content.keys[place];
    return element("option", { value: place }, `${shortened(name, 80)} (${counted(alarms, "alarm")})`);
  }));
  byId("key").value = state.place;
}

function drawSurroundings() {
  const { keys, observations, alarms } = content.totals;
  byId("totals").textContent = [
    `${counted(alarms, "alarm")} in ${counted(observations, "observation")}${keys > 1 ? ` of ${counted(keys, "key")}` : ""}.`,
    keys > content.keys.length && `The ${counted(content.keys.length, "key")} with the most alarms can be drawn.`,
    alarms > content.alarms.length && `The first ${counted(content.alarms.length, "alarm")} are listed.`,
    content.notes.some((note) => note.includes("too short to arm")) && "Some data was too short to arm the detector.",
  ].filter(Boolean).join(" ");
  const kinds = Object.keys(KINDS).filter((kind) => content.alarms.some((alarm) => alarm.kind === kind));
  byId("legend").append(...kinds.map((kind) => element("span", { class: `marked ${kind}` }, KINDS[kind])));
  byId("notes").append(...content.notes.map((note) => element("li", {}, note)));
  byId("key-controls").hidden = byId("only-key-label").hidden = keys === 1;
  document.body.classList.toggle("one-key", keys === 1);
}

byId("key").onchange = (event) => showKey(Number(event.target.value));
byId("key-search").oninput = () => showKey(matchingKeys()[0] ?? state.place);
byId("only-key").onchange = drawTable;
byId("whole").onclick = () => zoom(...wholeRange());
byId("zoom").onclick = () => zoom(state.alarm.start.index - ZOOM_MARGIN, state.alarm.index + ZOOM_MARGIN);
window.onresize = draw;
drawSurroundings();
showKey(0);
