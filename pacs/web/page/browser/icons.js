const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

/** Strokes on a grid of 24 by 24. */
const PATHS = {
  add: "M12 5v14M5 12h14",
  alert: `${circle(12, 12, 9)}M12 7.5V13M12 16.4v.1`,
  back: "M14.5 6l-6 6 6 6",
  calendar: "M4 6h16v14H4zM4 10.5h16M8 3.5V7M16 3.5V7",
  check: "M5 12.5l4.5 4.5L19 7.5",
  close: "M6 6l12 12M18 6L6 18",
  delete: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  document: "M6 3h8l5 5v13H6zM14 3v5h5M9.5 13h6M9.5 17h6",
  down: "M7 10l5 5 5-5",
  download: "M12 4v11M7.5 10.5L12 15l4.5-4.5M4 16v4h16v-4",
  edit: "M4 20l1-4.5L16.5 4 20 7.5 8.5 19zM14 6.5l3.5 3.5",
  flip: "M12 3v18M8.5 7L3 17h5.5zM15.5 7L21 17h-5.5z",
  forward: "M9.5 6l6 6-6 6",
  help: `${circle(12, 12, 9)}M9.5 9.5a2.5 2.5 0 1 1 3.8 2.1c-.9.6-1.3 1-1.3 1.9M12 16.7v.1`,
  invert: `${circle(12, 12, 9)}M12 3v18M12 8l4-4M12 13l7-7M12 18l8.5-8.5`,
  lock: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3M12 14.5v2",
  network: "M9 3h6v6H9zM3 15h6v6H3zM15 15h6v6h-6zM12 9v3M6 15v-3h12v3",
  pan:
    "M12 3v18M3 12h18M9.5 5.5L12 3l2.5 2.5M9.5 18.5L12 21l2.5-2.5M5.5 9.5L3 12l2.5 2.5M18.5 9.5L21 12l-2.5 2.5",
  pause: "M8.5 5v14M15.5 5v14",
  play: "M7 4.5v15L19 12z",
  reset: "M4 4v5h5M4.5 9A8 8 0 1 1 4.3 14",
  rotate: "M4 11h10v10H4zM10 5h4a6 6 0 0 1 6 6v2M17.5 10.5L20 13l2.5-2.5",
  search: `${circle(10.5, 10.5, 6.5)}M15.5 15.5L20 20`,
  send: "M21 3L10.5 13.5M21 3l-6.5 18-4-7.5L3 9.5z",
  stack: "M12 3l9 5-9 5-9-5zM3 12l9 5 9-5M3 16l9 5 9-5",
  tags: "M4 6h2M10 6h10M4 12h2M10 12h10M4 18h2M10 18h10",
  upload: "M12 15V4M7.5 8.5L12 4l4.5 4.5M4 16v4h16v-4",
  user: `${circle(12, 8, 4)}M4.5 20.5a7.5 6 0 0 1 15 0`,
  window: `${
    circle(12, 12, 4)
  }M12 2.5v2M12 19.5v2M2.5 12h2M19.5 12h2M5.3 5.3l1.4 1.4M17.3 17.3l1.4 1.4M5.3 18.7l1.4-1.4M17.3 6.7l1.4-1.4`,
  zoom: `${circle(10.5, 10.5, 6.5)}M15.5 15.5L20 20M8 10.5h5M10.5 8v5`,
};

export function icon(name) {
  const create = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const svg = create("svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(create("path")).setAttribute("d", PATHS[name]);
  return svg;
}
