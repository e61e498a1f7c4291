import { iconButton } from "./dom.js";

/** What a `nav.pager` holds: which rows are on show, and the ways to the pages before and after. */
export function pagerContent(rows, { page, hasNext, go }) {
  const turn = (label, { symbol, to, possible }) =>
    iconButton(label, {
      symbol,
      "data-key": symbol,
      disabled: possible ? undefined : "",
      onclick: () => go(to),
    });
  return (page > 1 || hasNext) && [
    rows,
    turn("Previous page", { symbol: "back", to: page - 1, possible: page > 1 }),
    turn("Next page", { symbol: "forward", to: page + 1, possible: hasNext }),
  ];
}
