// A channel against its driver, where a fault shows as points that have left the curve.

const CURVE = { width: 340, height: 230, left: 52, right: 10, top: 20, foot: 34 }, MOST_CURVES = 4, MOST_DOTS = 2000;

function drawCurves(key, chosen) {
  const pairs = shownChannels(key, chosen).flatMap((series) => key.watched[series].drivers.map((driver) => [series, driver]));
  byId("curves").replaceChildren(...pairs.slice(0, MOST_CURVES).flatMap(([series, driver]) => curve(key, series, driver, chosen)));
}

function curve(key, series, driver, chosen) {
  const [first, last] = chosen ? [chosen.start.index, chosen.until ?? chosen.index] : [0, -1];
  const [whole, near] = [new View(key.sample ?? key.views[0]), finestView(key, first, Math.min(last, chosen?.index ?? 0))];
  const dots = (view, wanted) => {
    const points = [...view.times.keys()].filter((point) => (first <= view.indexOf(point) && view.indexOf(point) <= last) === wanted);
    const every = Math.ceil(points.length / MOST_DOTS), { band } = key.watched[series];
    return points.filter((_, place) => place % every === 0)
      .map((point) => [driver, series, band, band + 1].map((its) => view.range(its, point)[0]))
      .filter(([x, y]) => Number.isFinite(x + y));
  };
  const [usual, faulty] = [dots(whole, false), dots(near.stride === 1 ? near : whole, true)];
  const all = [...usual, ...faulty];
  if (!all.length) return [];
  const { width, height, left, right, top, foot } = CURVE;
  const [xs, ys] = [0, 1].map((axis) => extent(all.map((dot) => [0, dot[axis], dot[axis]])));
  const x = (value) => (left + shareOf(value, ...xs) * (width - left - right)).toFixed(1);
  const y = (value) => (height - foot - shareOf(value, ...ys) * (height - foot - top)).toFixed(1);
  const marks = (name, chosenDots) => shape("path", { class: name, d: chosenDots.map(([at, value]) => `M${x(at)} ${y(value)}h0`).join("") });
  const [name, driverName] = [series, driver].map((place) => shortened(channelTitle(key.channels[place]), 36));
  const known = all.filter((dot) => Number.isFinite(dot[2]));
  return [shape(
    "svg",
    { class: "curve", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${name} against ${driverName}` },
    shape("path", { class: "spread", d: known.map(([at, , low, high]) => `M${x(at)} ${y(low)}V${y(high)}`).join("") }),
    shape("path", { class: "rule", d: `M${left} ${top}V${height - foot}H${width - right}` }),
    marks("dots", usual),
    marks("dots faulty", faulty),
    shape("text", { class: "title", x: left, y: 12 }, name),
    shape("text", { x: (left + width) / 2, y: height - 6, "text-anchor": "middle" }, driverName),
    ...xs.map((value, end) => shape("text", { x: x(value), y: height - foot + 14, "text-anchor": end ? "end" : "start" }, number(value))),
    ...ys.map((value) => shape("text", { x: left - 6, y: Number(y(value)) + 4, "text-anchor": "end" }, number(value))),
  )];
}
