// What is shown, and the controls that change it.

const ZOOM_MARGIN = 149;
const state = { place: 0, range: [0, 0], alarm: undefined };
const currentKey = () => content.keys[state.place];
const alarmsOfKey = () => content.alarms.filter((alarm) => alarm.place === state.place);
const wholeRange = () => [0, Math.max(currentKey().views[0].stop - 1, 0)];
const timeline = new Timeline(byId("timeline"), { onZoom: zoom, onChoose: choose });
const table = new AlarmTable(bringIntoView);

function bringIntoView(alarm) {
  choose(alarm);
  byId("data").scrollIntoView({ block: "nearest" });
}

function draw() {
  const key = currentKey();
  byId("detail").hidden = !state.alarm;
  if (state.alarm) describe(state.alarm);
  timeline.draw(key, state.range, alarmsOfKey(), state.alarm);
  byId("whole").disabled = String(state.range) === String(wholeRange());
  byId("zoom").disabled = state.alarm?.place !== state.place;
  byId("caption").textContent = [
    "Shaded: from a change's start to its page. Dashed: thresholds, absent while learning. Drag to zoom.",
    !alarmsOfKey().every(isPage) && "Hollow markers are info alarms.",
    ...timeline.remarks(key),
  ].filter(Boolean).join(" ");
}

function describe(alarm) {
  byId("detail-title").replaceChildren(badge(alarm), " ", moment(alarm));
  byId("detail-text").textContent = [
    `A change of ${KINDS[alarm.kind]}, which began about ${beginning(alarm)}.`,
    alarm.rarity && `This key changes so much about once in ${rarityText(alarm)}.`,
  ].filter(Boolean).join(" ");
  drawDetail(alarm);
}

function drawTable() {
  const alarms = byId("only-key").checked ? alarmsOfKey() : content.alarms;
  table.show(byId("only-pages").checked ? alarms.filter(isPage) : alarms, state.alarm);
}

function showKey(place, alarm) {
  state.place = place;
  state.range = wholeRange();
  state.alarm = alarm ?? alarmsOfKey().find(isPage) ?? alarmsOfKey()[0];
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

function tally(alarms, pages) {
  return counted(alarms, "alarm") + (alarms ? `, ${counted(pages, "page")}` : "");
}

function listKeys() {
  const places = [...new Set([...matchingKeys(), state.place])];
  byId("key").replaceChildren(...places.map((place) => {
    const { name, alarms, pages } = content.keys[place];
    return element("option", { value: place }, `${shortened(name, 80)} (${tally(alarms, pages)})`);
  }));
  byId("key").value = state.place;
}

function drawSurroundings() {
  const { keys, observations, alarms, pages } = content.totals;
  byId("totals").textContent = [
    `${counted(alarms, "alarm")} in ${counted(observations, "observation")}${keys > 1 ? ` of ${counted(keys, "key")}` : ""}.`,
    alarms && `${counted(pages, "page")}${pages < alarms ? "; the rest are usual for their key" : ""}.`,
    keys > content.keys.length && `The ${counted(content.keys.length, "key")} with the most pages and alarms can be drawn.`,
    alarms > content.alarms.length && `The first of each severity are listed, ${counted(content.alarms.length, "alarm")} in all.`,
    content.notes.some((note) => note.includes("too short to arm")) && "Some data was too short to arm the detector.",
  ].filter(Boolean).join(" ");
  const kinds = Object.keys(KINDS).filter((kind) => content.alarms.some((alarm) => alarm.kind === kind));
  byId("legend").append(...kinds.map((kind) => element("span", { class: `marked ${kind}` }, KINDS[kind])));
  byId("notes").append(...content.notes.map((note) => element("li", {}, note)));
  byId("key-controls").hidden = byId("only-key-label").hidden = keys === 1;
  byId("only-pages-label").hidden = pages === alarms;
  document.body.classList.toggle("one-key", keys === 1);
}

byId("key").onchange = (event) => showKey(Number(event.target.value));
byId("key-search").oninput = () => showKey(matchingKeys()[0] ?? state.place);
byId("only-key").onchange = byId("only-pages").onchange = drawTable;
byId("whole").onclick = () => zoom(...wholeRange());
byId("zoom").onclick = () => zoom(state.alarm.start.index - ZOOM_MARGIN, state.alarm.index + ZOOM_MARGIN);
window.onresize = draw;
drawSurroundings();
if (content.incidents) listIncidents(bringIntoView);
showKey(0);
