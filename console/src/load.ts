import { useEffect, useState } from "preact/hooks";
import { Problem } from "./api";

/** Neither field is set while it loads. */
export interface Loaded<T> {
  value?: T;
  problem?: Problem;
}

/** The result of `load`, which is given up and run again whenever `key` changes. */
export function useLoad<T>(key: unknown, load: (signal: AbortSignal) => Promise<T>): Loaded<T> {
  const [state, setState] = useState<Loaded<T> & { key?: unknown }>({});
  useEffect(() => {
    const stop = new AbortController();
    load(stop.signal)
      .then(
        (value) => ({ value }),
        (error) => ({ problem: Problem.of(error) }),
      )
      .then((outcome) => stop.signal.aborted || setState({ key, ...outcome }));
    return () => stop.abort();
  }, [key]);
  return state.key === key ? state : {};
}
