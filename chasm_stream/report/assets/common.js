"use strict";
// Text from the data only ever enters the page as a text node.

const content = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const KINDS = { dynamics: "dynamics", covariance: "volatility or correlation", level: "level" };
const OUTCOMES = { recovered: "recovered", accepted: "accepted as the new usual", silent: "fell silent" };
const BREACH_RARITY = 1e15;
const CHARTS = {
  spectrum: `D² of the spectrum${content.d2IsRescaled ? ", as a score" : ""}`,
  operator: "Operator",
  covariance: "Covariance",
  level: "Level",
};

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function element(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function shape(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function counted(count, thing) {
  return `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;
}

const isPage = (alarm) => alarm.severity === "critical";

function badge(alarm) {
  return element("span", { class: `badge ${alarm.severity}` }, isPage(alarm) ? "page" : "info");
}

function rarityText({ rarity, ends }) {
  return rarity && rarity < BREACH_RARITY && !ends ? counted(Number(Math.max(rarity, 1).toPrecision(2)), "observation") : "";
}

// Names tend to differ at their ends, so it is the middle that goes.
function shortened(text, length) {
  const [characters, head] = [[...text], Math.floor(length / 3)];
  return characters.length > length ? [...characters.slice(0, head), "…", ...characters.slice(head + 1 - length)].join("") : text;
}

// A table's row that can be chosen with the pointer or the keyboard.
function choosable(row, onChoose) {
  row.tabIndex = 0;
  row.onclick = onChoose;
  row.onkeydown = (event) => { if (event.key === "Enter" && event.target === row) onChoose(); };
  return row;
}

function number(value, digits = 3) {
  const size = Math.abs(value);
  if (size >= 1e7 || (size > 0 && size < 1e-4)) return value.toExponential(Math.min(digits - 1, 3));
  return String(Number(value.toPrecision(digits)));
}

// Times within a month of 1970 are counts of seconds from some start, and not dates.
const ELAPSED_BELOW_MS = 31 * 86400e3;

// Enough digits to tell two figures apart.
function digitsFor(first, second) {
  return [3, 4, 5, 6, 7].find((count) => number(first, count) !== number(second, count)) ?? 3;
}

function timeText(milliseconds) {
  if (Math.abs(milliseconds) < ELAPSED_BELOW_MS) return `${Number((milliseconds / 1000).toFixed(3))} s`;
  return new Date(milliseconds).toISOString().replace(/(T00:00:00)?\.000Z|Z/, "").replace("T", " ");
}

function beginning({ start }) {
  return start.or_earlier ? `${moment(start)} or earlier` : moment(start);
}

function moment({ time, index }) {
  return time === null ? `observation ${index.toLocaleString("en")}` : timeText(Date.parse(time));
}
