// A panel for each channel and each chart, over one axis of observations, with the alarms across them.

const LEFT = 58, RIGHT = 8, TOP = 14, AXIS = 22, TITLE = 17, FOOT = 5, FEWEST_POINTS = 8;

class Timeline {
  constructor(svg, { onZoom, onChoose }) {
    this.svg = svg;
    this.onChoose = onChoose;
    svg.onpointerdown = (event) => { this.anchor = this.pointerX(event); };
    svg.onpointermove = (event) => this.hover(this.pointerX(event));
    svg.onpointerleave = () => { this.anchor = undefined; this.overlay.replaceChildren(); };
    svg.onpointerup = (event) => {
      const [from, to] = [this.anchor ?? NaN, this.pointerX(event)].map((x) => this.indexAt(x)).sort((a, b) => a - b);
      const dragged = Math.abs(this.anchor - this.pointerX(event)) > 4;
      this.anchor = undefined;
      if (dragged && to - from >= FEWEST_POINTS) onZoom(Math.floor(from), Math.ceil(to));
    };
  }

  draw(key, [from, to], alarms, chosen, mostChannels) {
    Object.assign(this, { from, to, view: finestView(key, from, to), width: Math.max(this.svg.clientWidth, 2 * LEFT) });
    this.panels = this.layOut(panelsOf(key, chosen, mostChannels));
    this.labels = this.labelled(key);
    this.bottom = this.panels.at(-1)?.bottom ?? TOP;
    this.overlay = shape("g");
    this.svg.setAttribute("height", this.bottom + AXIS);
    const visible = alarms.filter((alarm) => alarm.index >= from && alarm.start.index <= to);
    const change = chosen ?? visible.filter(isPage).sort((a, b) => a.index - b.index)[0];
    this.changeX = change ? this.x(change.start.index) : Infinity;
    visible.sort((a, b) => isPage(a) - isPage(b));
    this.svg.replaceChildren(
      this.axis(),
      ...this.expected().map((span) => this.shading("expected", span)),
      ...this.labels.map((span) => this.shading("label", span)),
      ...visible.map((alarm) => this.alarm(alarm, alarm === chosen)),
      ...this.panels.map((panel) => this.panel(panel)),
      this.overlay,
    );
  }

  expected() {
    return this.view.expected.filter(([start, stop]) => stop > this.from && start <= this.to);
  }

  labelled({ labels = [] }) {
    const [first, last] = [this.from, this.to].map((index) => this.view.times[this.view.pointAt(index)]);
    return labels.filter(({ from, until }) => until >= first && from <= last)
      .map(({ from, until }) => [from, until].map((time) => this.view.indexAtTime(time)));
  }

  shading(name, [start, stop]) {
    const width = Math.max(this.x(stop) - this.x(start), 2);
    return shape("rect", { class: name, x: this.x(start), y: TOP, width, height: this.bottom - TOP });
  }

  remarks(key) {
    const [has, shown] = [(selector) => this.svg.querySelector(selector), shownChannels(key).length];
    return [
      has(".band") && "The green band is where a channel was expected, given its drivers or siblings.",
      has(".limit") && "Red lines are limits.",
      has(".companion") && "Thin lines are other members, scaled to match.",
      has(".label") && "Yellow: an incident from the labels.",
      has(".expected") && "A grey stretch is an expected period, in which the key neither pages nor learns.",
      document.querySelector(".faulty[d^=M]") && "Red points are the readings of this change.",
      Number.isFinite(this.view.times.at(-1)) && "Times are UTC.",
      this.view.stride > 1 && `Each point spans the range of ${counted(this.view.stride, "observation")}.`,
      key.dimension > shown && `${shown} of the ${key.dimension} channels are drawn, starting with any that alarms name.`,
    ];
  }

  layOut(panels) {
    const height = Math.max(54, Math.min(130, 560 / panels.length));
    let bottom = TOP;
    return panels.map((panel) => {
      const isBusy = panel.companions?.length || Number.isInteger(panel.band);
      return { ...panel, top: bottom, bottom: (bottom += isBusy ? Math.max(1.4 * height, 120) : height) };
    });
  }

  x(index) {
    const share = (index - this.from) / Math.max(this.to - this.from, 1);
    return LEFT + Math.max(0, Math.min(1, share)) * (this.width - LEFT - RIGHT);
  }

  indexAt(x) {
    return this.from + ((x - LEFT) / (this.width - LEFT - RIGHT)) * (this.to - this.from);
  }

  pointerX(event) {
    return Math.max(LEFT, Math.min(this.width - RIGHT, event.clientX - this.svg.getBoundingClientRect().left));
  }

  points(series) {
    const points = [];
    for (let point = this.view.pointAt(this.from); point <= this.view.pointAt(this.to); point++) {
      const middle = this.view.indexOf(point) + (this.view.stride - 1) / 2;
      points.push([this.x(middle), ...this.view.range(series, point)]);
    }
    return points;
  }

  // Another key's readings are placed by their times.
  companionPoints(other, series) {
    const [first, last] = [this.from, this.to].map((index) => this.view.times[this.view.pointAt(index)]);
    const whole = other.whole ??= new View(other.views[0]);
    const view = finestView(other, whole.indexAtTime(first), Math.min(whole.indexAtTime(last), whole.stop - 1));
    return [...view.times.keys()].filter((point) => first <= view.times[point] && view.times[point] <= last)
      .map((point) => [this.x(this.view.indexAtTime(view.times[point])), ...view.range(series, point)]);
  }

  panel({ title, series, usual, band, limits = [], companions = [], isChart, top, bottom }) {
    const points = this.points(series);
    const thresholds = isChart ? this.points(series + 1) : [];
    const edges = Number.isInteger(band) ? [this.points(band), this.points(band + 1)] : [];
    const others = companions.map(([other, place]) => scaledTo(points, this.companionPoints(other, place), this.changeX));
    const group = shape("g", { class: "panel" });
    group.append(shape("line", { class: "rule", x1: LEFT, x2: this.width - RIGHT, y1: bottom, y2: bottom }));
    let [low, high] = extent([...points, ...thresholds]);
    // What lies behind the readings is shown too, unless it is so far off that it would flatten them.
    const reach = high - low || Math.abs(high) || 1;
    const bounds = limits.filter((limit) => limit !== null && low - 3 * reach <= limit && limit <= high + 3 * reach);
    const behind = extent([...edges, ...others].flat());
    [low, high] = [
      Math.min(low, ...bounds, Math.max(behind[0], low - reach)),
      Math.max(high, ...bounds, Math.min(behind[1], high + reach)),
    ];
    // Likewise, one huge statistic would flatten all the rest against the axis.
    if (isChart) [low, high] = [0, Math.min(extent([...points, ...thresholds])[1], 1.5 * extent(thresholds)[1])];
    if (high >= low) {
      const y = (value) => bottom - FOOT - shareOf(value, low, high) * (bottom - top - FOOT - TITLE);
      const digits = Math.min(8, Math.max(3, 2 + Math.ceil(Math.log10(Math.abs(high) / (high - low) || 1))));
      if (usual) {
        const area = { x: LEFT, width: this.width - LEFT - RIGHT, y: y(usual[1]), height: y(usual[0]) - y(usual[1]) };
        group.append(shape("rect", { class: "usual", ...area }));
      }
      if (extent(edges.flat())[1] > -Infinity) group.append(shape("path", { class: "band", d: between(...edges, y) }));
      group.append(
        ...others.map((its) => shape("path", { class: "line companion", d: trace(its, y) })),
        ...bounds.map((limit) => shape("path", { class: "line limit", d: `M${LEFT} ${y(limit)}H${this.width - RIGHT}` })),
        shape("path", { class: `line ${isChart ? "statistic" : "channel"}`, d: trace(points, y) }),
      );
      if (isChart) group.append(shape("path", { class: "line threshold", d: trace(thresholds, y, true) }));
      for (const value of new Set([low, high])) {
        const place = { x: LEFT - 6, y: y(value) + (value === low ? 1 : 7), "text-anchor": "end" };
        group.append(shape("text", place, number(value, digits)));
      }
    }
    const stated = limits.map((limit, end) => (limit === null ? "" : `${end ? "max" : "min"} ${number(limit, 8)}`));
    const state = high >= low ? stated.filter(Boolean).join(", ") : isChart ? "not armed here" : "missing here";
    const room = Math.max(Math.floor((this.width - LEFT) / 7.5) - state.length, 16);
    group.append(shape("text", { class: "title", x: LEFT + 2, y: top + 13 }, shortened(title, room) + (state && ` (${state})`)));
    return group;
  }

  alarm(alarm, isChosen) {
    const [start, x] = [this.x(alarm.start.index), this.x(alarm.index)];
    const group = shape("g", { class: `alarm ${alarm.kind} ${alarm.severity} ${isChosen ? "chosen" : ""}` });
    group.append(shape("rect", { x: start, y: TOP, width: x - start, height: this.bottom - TOP }));
    if (alarm.index <= this.to) {
      const marker = shape("path", { d: `M${x - 6} 2h12l-6 12z` }, shape("title", {}, alarm.summary));
      marker.onclick = () => this.onChoose(alarm);
      group.append(shape("line", { x1: x, x2: x, y1: TOP, y2: this.bottom }), marker);
    }
    return group;
  }

  axis() {
    const [first, last] = [this.view.pointAt(this.from), this.view.pointAt(this.to)];
    const spansWeeks = this.view.times[last] - this.view.times[first] > ELAPSED_BELOW_MS;
    const ticks = Math.max(1, Math.min(last - first, Math.floor((this.width - LEFT) / 190)));
    const [group, day] = [shape("g"), `${this.view.label(first).slice(0, 10)} `];
    for (let tick = 0; tick <= ticks; tick++) {
      const point = first + Math.round(((last - first) * tick) / ticks);
      const x = this.x(this.view.indexOf(point));
      const anchor = tick === 0 ? "start" : tick === ticks ? "end" : "middle";
      let label = spansWeeks ? this.view.label(point).slice(0, 10) : this.view.label(point);
      // If all ticks are on one day, only the first gives the date.
      if (tick && this.view.label(last).startsWith(day)) label = label.replace(day, "");
      group.append(
        shape("line", { class: "rule", x1: x, x2: x, y1: TOP, y2: this.bottom + 4 }),
        shape("text", { x, y: this.bottom + 16, "text-anchor": anchor }, label),
      );
    }
    return group;
  }

  hover(x) {
    const point = this.view.pointAt(Math.round(this.indexAt(x)));
    const side = x > this.width / 2 ? { x: x - 6, "text-anchor": "end" } : { x: x + 6 };
    const readout = (y, text) => shape("text", { class: "readout", ...side, y }, text);
    const anchor = this.anchor ?? x;
    this.overlay.replaceChildren(
      shape("rect", {
        class: "selection", x: Math.min(x, anchor), y: TOP, width: Math.abs(x - anchor), height: this.bottom - TOP,
      }),
      shape("line", { class: "pointer", x1: x, x2: x, y1: TOP, y2: this.bottom }),
      readout(this.bottom - 4, this.view.label(point)),
      ...this.panels.map(({ series, top }) => {
        const values = this.view.range(series, point).filter(Number.isFinite).map((value) => number(value, 4));
        return readout(top + 13, [...new Set(values)].join(" to "));
      }),
    );
  }
}

function shareOf(value, low, high) {
  return high > low ? Math.max(0, Math.min(1, (value - low) / (high - low))) : 0.5;
}

// The area from one line up to another, with a gap wherever they are missing.
function between(lower, upper, y) {
  const runs = [[]];
  lower.forEach(([x, low], place) => (Number.isNaN(low) ? runs.push([]) : runs.at(-1).push([x.toFixed(1), low, upper[place][2]])));
  const edge = (run, side) => run.map((point) => `${point[0]} ${y(point[side]).toFixed(1)}`).join("L");
  return runs.filter((run) => run.length).map((run) => `M${edge(run, 1)}L${edge(run.reverse(), 2)}Z`).join("");
}

function extent(points) {
  let [least, most] = [Infinity, -Infinity];
  for (const [, low, high] of points) {
    if (low < least) least = low;
    if (high > most) most = high;
  }
  return [least, most];
}

// The line breaks where values are missing. Points that share a pixel become one stroke.
function trace(points, y, highestOnly = false) {
  const strokes = [];
  let broken = true;
  for (const [x, low, high] of points) {
    const last = strokes.at(-1);
    if (Number.isNaN(low)) broken = true;
    else if (last && !broken && x - last.x < 1) Object.assign(last, { low: Math.min(last.low, low), high: Math.max(last.high, high) });
    else strokes.push({ x, low, high, move: broken ? "M" : "L" });
    if (!Number.isNaN(low)) broken = false;
  }
  return strokes
    .map(({ x, low, high, move }) => `${move}${x.toFixed(1)} ${y(highestOnly ? high : low).toFixed(1)}V${y(high).toFixed(1)}`)
    .join("");
}
