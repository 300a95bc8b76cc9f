// A key's readings in the console, with its alarms on them.

const FEWEST_USUAL = 30, TAIL = 0.005, CHANNELS_SIDE_BY_SIDE = 2;

// Each channel's range before the chosen change, or else throughout, leaving out the times of faults.
function usualBands(key, chosen, faults) {
  const view = new View(key.views[0]);
  const calm = [...view.times.keys()].filter((point) => (
    !(chosen && view.indexOf(point + 1) > chosen.start.index)
    && !faults.some(([from, until]) => from * 1000 <= view.times[point] && view.times[point] <= until * 1000)
  ));
  return key.channels.map((_, series) => {
    const values = calm.flatMap((point) => view.range(series, point)).filter(Number.isFinite).sort((a, b) => a - b);
    const tail = Math.floor(TAIL * values.length);
    return values.length < 2 * FEWEST_USUAL ? undefined : [values[tail], values.at(-1 - tail)];
  });
}

function drawSideBySide({ pictures, root }) {
  const drawers = pictures.flatMap((picture, place) => {
    if (!picture) return [];
    const { key } = picture;
    const [[view], [page]] = [key.views, picture.marks];
    key.usual = usualBands(key, page, []);
    const onChoose = () => { location.href = `${root}alarms/${page.id}`; };
    const timeline = new Timeline(byId(`timeline-${place}`), { onZoom() {}, onChoose });
    return [() => timeline.draw(key, [view.start, view.stop - 1], picture.marks, page, CHANNELS_SIDE_BY_SIDE)];
  });
  window.onresize = () => drawers.forEach((draw) => draw());
  window.onresize();
}

function drawReadings({ key, marks, alarm, until, faults, root }) {
  const [view] = key.views;
  const whole = [view.start, view.stop - 1];
  const chosen = marks.find((mark) => mark.id === alarm?.id);
  if (chosen && until) chosen.until = Math.max(new View(view).indexAtTime(1000 * until) - 1, chosen.index);
  key.usual = usualBands(key, chosen, faults);
  let range = whole;
  const timeline = new Timeline(byId("timeline"), {
    onZoom: (from, to) => draw([Math.max(from, whole[0]), Math.min(to, whole[1])]),
    onChoose: (mark) => { if (root && mark !== chosen) location.href = `${root}alarms/${mark.id}`; },
  });

  function draw(wanted) {
    range = wanted;
    timeline.draw(key, range, marks, chosen);
    drawCurves(key, chosen);
    byId("whole").disabled = String(range) === String(whole);
    byId("caption").textContent = [
      marks.some((mark) => mark === chosen || isPage(mark)) && "Shaded: from a change's start to its alarm.",
      document.querySelector(".usual") && `Grey: the range of these readings ${chosen ? "before the change" : "outside faults"}.`,
      "Drag to zoom.",
      ...timeline.remarks(key),
    ].filter(Boolean).join(" ");
  }

  byId("whole").onclick = () => draw(whole);
  window.onresize = () => draw(range);
  draw(whole);
}

if (content.pictures) drawSideBySide(content);
if (content.key) drawReadings(content);
if (content.alarm) drawDetail(content.alarm);
