// Lists keep themselves current. A page that can't, or doesn't, says how old it is.

const REFRESH_MS = 10e3, OLD_MS = 25e3;
let loadedAt = Date.now();

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(REFRESH_MS) });
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("page");
  if (!response.ok || !fresh) return;
  const focused = byId("page").contains(document.activeElement) && document.activeElement.getAttribute("href");
  byId("page").replaceWith(fresh);
  [...fresh.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
  loadedAt = Date.now();
  showAge();
}

function showAge() {
  const [age, isLive] = [Date.now() - loadedAt, "live" in byId("page").dataset];
  const time = age < 60e3 ? counted(Math.floor(age / 1e3), "second") : counted(Math.floor(age / 60e3), "minute");
  byId("age").hidden = age < (isLive ? OLD_MS : 60e3);
  byId("age").textContent = `This page is ${time} old. ${isLive ? "The console is not answering." : "Reload it to see what has changed."}`;
  if (!byId("age").hidden) document.querySelector(".calm")?.classList.remove("calm");
}

function keepCurrent() {
  if ("live" in byId("page").dataset && !document.hidden) refresh().catch(() => {}).finally(showAge);
  else showAge();
}

if (content.root) {
  setInterval(keepCurrent, REFRESH_MS);
  document.onvisibilitychange = keepCurrent;
}
