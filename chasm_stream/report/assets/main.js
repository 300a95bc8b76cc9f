// What is shown, and the controls that change it.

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
  const chosen = state.alarm?.place === state.place ? state.alarm : undefined;
  key.siblings ??= key.group === null ? [] : content.keys.filter((other) => other.group === key.group && other !== key);
  key.labels ??= content.labels.filter((label) => label.keys.includes(key.name));
  byId("key-name").textContent = shortened(key.name, 200);
  timeline.draw(key, state.range, alarmsOfKey(), chosen);
  drawCurves(key, chosen);
  byId("whole").disabled = String(state.range) === String(wholeRange());
  byId("zoom").disabled = state.alarm?.place !== state.place;
  byId("caption").textContent = [
    "Shaded: from a change's start to its page. Drag to zoom.",
    document.querySelector(".threshold") && "A dashed line is a chart's threshold, which is absent while it learns.",
    !alarmsOfKey().every(isPage) && "Hollow markers are info alarms.",
    ...timeline.remarks(key),
  ].filter(Boolean).join(" ");
}

function describe(alarm) {
  byId("detail-title").replaceChildren(badge(alarm), " ", moment(alarm));
  byId("detail-summary").textContent = alarm.summary;
  byId("detail-text").textContent = [
    !alarm.ends && `A change of ${KINDS[alarm.kind]}, which began about ${beginning(alarm)}.`,
    rarityText(alarm) && `A change this unusual for the key comes about once in ${rarityText(alarm)}.`,
  ].filter(Boolean).join(" ");
  byId("end").hidden = !alarm.end;
  byId("end").textContent = `Outcome: ${outcomeText(alarm)}`;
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
  // Where the key is held coarsely, a narrow range would have too few points to show a change.
  const { stride } = finestView(currentKey(), Math.max(from, 0), Math.min(to, wholeRange()[1]));
  const lack = Math.ceil(Math.max(2 * FEWEST_POINTS * stride - (to - from), 0) / 2);
  state.range = [Math.max(from - lack, 0), Math.min(to + lack, wholeRange()[1])];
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
    return element("option", { value: place }, `${shortened(name, 28)} (${tally(alarms, pages)})`);
  }));
  byId("key").value = state.place;
}

function drawSurroundings() {
  const { keys, observations, alarms, pages } = content.totals;
  byId("totals").textContent = [
    `${counted(alarms, "alarm")} in ${counted(observations, "observation")}${keys > 1 ? ` of ${counted(keys, "key")}` : ""}.`,
    alarms && `${counted(pages, "page")}${pages < alarms ? "; the rest did not page" : ""}.`,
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
byId("zoom").onclick = () => zoom(...state.alarm.zoom);
byId("end").onclick = () => { choose(state.alarm.end); byId("zoom").focus(); };
window.onresize = draw;
linkEnds(content.alarms);
drawSurroundings();
if (content.incidents) listIncidents(bringIntoView);
showKey(0);
