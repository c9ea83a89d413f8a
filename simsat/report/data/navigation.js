// Shows one terminal's section at a time, as the picker or the address's fragment says.
// terminals.py writes the links.

// The data of each interactive part, until it is first shown and drawn.
const undrawn = new Map([...document.querySelectorAll("[data-part]")].map((part, k) => [part, PAGE.parts[k]]));

function drawShownParts() {
  for (const [part, data] of undrawn) {
    if (part.closest("[hidden]")) continue;
    undrawn.delete(part);
    (part.matches(".explorer") ? explore : drawDistributions)(data, part);
  }
}

function showSection(number) {
  const sections = [...document.querySelectorAll("section")];
  if (!sections[number]) return;
  sections.forEach((each, k) => (each.hidden = k !== number));
  for (const each of document.querySelectorAll(".explorer")) each.explorer?.play(false);
  for (const picker of document.querySelectorAll("nav select")) picker.value = number;
  drawShownParts();
  return sections[number];
}

function followAddress() {
  const goal = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const section = showSection(+goal.terminal);
  if (!section) return;
  section.goal = goal;
  (document.querySelector("nav") ?? section).scrollIntoView();
  for (const each of section.querySelectorAll(".explorer")) each.explorer?.goTo(goal);
}

document.addEventListener("DOMContentLoaded", () => {
  followAddress();
  if (!document.querySelector("section")?.hidden) showSection(0);
  drawShownParts();
  window.addEventListener("hashchange", followAddress);
  document.addEventListener("click", ({ target }) => {
    if (target.hash && target.hash === location.hash) followAddress();
  });
  document.querySelector("nav select")?.addEventListener("change", ({ target }) => {
    history.replaceState(null, "", `#terminal=${target.value}`);
    showSection(+target.value);
  });
});

// Bokeh would end a drag that the browser has turned into a scroll with a zoom. So it sees a
// finger's motion only once that is clearly sideways.
let finger = null;
window.addEventListener("pointerdown", (event) => (finger = event.pointerType === "touch" ? event : null), true);
window.addEventListener(
  "pointermove",
  (event) => {
    if (!finger || event.pointerType !== "touch") return;
    const [dx, dy] = [event.clientX - finger.clientX, event.clientY - finger.clientY].map(Math.abs);
    if (finger.isPrimary && dx > 20 && dx > 2 * dy) finger = null;
    else event.stopPropagation();
  },
  true,
);
