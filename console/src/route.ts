// The address after `#` holds a view's whole state, so any view can be shared as a link.

import { useEffect, useState } from "preact/hooks";

export type View = "search" | "build" | "edit" | "saved" | "sources";
export type State = Record<string, string | undefined>;

export interface Route {
  view: string;
  state: State;
  /** Counts the navigations, each of which starts its view anew. */
  visit: number;
}

const latest = new Map<string, string>();

export function link(view: View, state: State = {}): string {
  const given = Object.entries(state).filter((pair): pair is [string, string] => Boolean(pair[1]));
  return given.length > 0 ? `#${view}?${new URLSearchParams(given)}` : `#${view}`;
}

/** The link that leads back to `view` as it was left. */
export function resume(view: View): string {
  return latest.get(view) ?? link(view);
}

/** Keeps the address up to date with a draft, without adding to the history. */
export function useAddress(view: View, state: State): void {
  const address = link(view, state);
  useEffect(() => {
    latest.set(view, address);
    // Browsers limit how often the address may change.
    const timer = setTimeout(() => history.replaceState(null, "", address), 400);
    return () => clearTimeout(timer);
  }, [view, address]);
}

export function useRoute(): Route {
  const [route, setRoute] = useState(() => read(0));
  useEffect(() => {
    const follow = () => setRoute(({ visit }) => read(visit + 1));
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}

function read(visit: number): Route {
  const [, view, state] = /^#?([^?]*)(.*)$/.exec(location.hash) ?? [];
  return { view: view || "search", state: Object.fromEntries(new URLSearchParams(state)), visit };
}
