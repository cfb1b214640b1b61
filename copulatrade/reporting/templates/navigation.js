"use strict";
// Marks the link of the section in view, and keeps link targets from being covered by the sticky bar.
for (const bar of document.querySelectorAll("nav.bar")) {
  const links = [...bar.querySelectorAll("a")];
  const getTargetTop = (link) => document.getElementById(link.hash.slice(1)).getBoundingClientRect().top;
  const markCurrentLink = () => {
    const current = links.findLast((link) => getTargetTop(link) < innerHeight / 3) ?? links[0];
    if (current.ariaCurrent) return;
    for (const link of links) link.ariaCurrent = link === current ? "true" : null;
    current.parentElement.scrollLeft = current.offsetLeft - current.parentElement.offsetLeft - 60;
  };
  // Not the page's scroll-padding: the bar lies within that, so a browser would scroll to show its every link.
  new ResizeObserver(() => document.documentElement.style.setProperty("--bar", `${bar.offsetHeight + 8}px`)).observe(bar);
  document.querySelector("main").addEventListener("keyup", ({ key, target }) => {
    if (key !== "Tab") return;
    const overlap = bar.getBoundingClientRect().bottom - target.getBoundingClientRect().top;
    if (overlap > 0 && target.offsetHeight < innerHeight / 4) scrollBy(0, -overlap - 8);
  });
  addEventListener("scroll", markCurrentLink, { passive: true });
  markCurrentLink();
}
