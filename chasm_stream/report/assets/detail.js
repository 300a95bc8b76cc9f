// The chosen alarm in detail: its channels, and the eigenvalues before and after.

const RADIUS = 112;

function drawDetail(alarm) {
  byId("detail").className = `card ${alarm.kind}`;
  byId("shares").replaceChildren(...alarm.channels.slice(0, 5).flatMap((channel) => [
    element("span", {}, shortened(channel.name, 80)),
    element("div", { style: `width: ${100 * channel.share}%` }),
    element("span", {}, `${Math.round(100 * channel.share)}%`),
    ...figures(channel),
  ]));
  // Only a change of dynamics shows in them.
  byId("modes").hidden = alarm.kind !== "dynamics" || !alarm.eigenvalues.after.length;
  drawCircle(alarm.eigenvalues);
  byId("mode-before").textContent = `Before: ${modeText(alarm.eigenvalues.before[0])}`;
  byId("mode-after").textContent = `After: ${modeText(alarm.eigenvalues.after[0])}`;
}

function figures({ measure, partner, before, after, share }) {
  if (!Number.isFinite(before) || !Number.isFinite(after) || share < 0.1) return [];
  const digits = measure === "correlation" || measure === "memory" ? 2 : digitsFor(before, after);
  const [from, to] = [before, after].map((value) => number(value, digits));
  const names = { noise: "mean step", correlation: `correlation with ${partner}`, memory: "autocorrelation of steps" };
  const text = measure === "stuck" ? `stuck at ${number(after, 6)}` : `${names[measure] ?? measure}: ${from} → ${to}`;
  return [element("p", { class: "quiet" }, text)];
}

function drawCircle({ before, after }) {
  const unit = RADIUS / Math.max(1, ...[...before, ...after].map((value) => value.modulus));
  const dot = (when, r) => (value) => shape(
    "circle",
    { class: when, cx: value.real * unit, cy: -value.imag * unit, r },
    shape("title", {}, `${when}: ${modeText(value)}`),
  );
  byId("circle").replaceChildren(
    shape("path", { class: "rule", d: "M-125 0H125M0 -125V125" }),
    shape("circle", { class: "unit", r: unit }),
    shape("text", { x: unit + 4, y: 13 }, "1"),
    shape("text", { x: 5, y: -unit - 4 }, "i"),
    ...before.map(dot("before", 6)),
    ...after.map(dot("after", 4)),
  );
}

function modeText(value) {
  if (!value) return "not known";
  const steps = (count) => `${number(count, 2)} steps`;
  const decay = value.modulus >= 1 ? "does not fade" : value.half_life < 1 ? "fades at once" : `halves in ${steps(value.half_life)}`;
  const cycle = value.period && value.modulus > 0.5 ? `, cycles in ${steps(value.period)}` : "";
  return `|λ| ${value.modulus.toFixed(2)}, ${decay}${cycle}`;
}
