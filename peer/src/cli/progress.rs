//! A progress bar for loads that take long enough to need one.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use qel_backend::Context;
use qel_formats::rdf::Progress;

use crate::files::Data;

/// Work that ends sooner shows no bar.
const SHOW_AFTER: Duration = Duration::from_millis(300);

/// One bar for any number of loads, on a terminal only. It vanishes when this is dropped.
#[derive(Default)]
pub(super) struct Bar(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    loads: Vec<Option<Progress>>,
    shown: Option<ProgressBar>,
    /// What a backend last said about its work. It shows while no file is being read.
    status: Option<ProgressBar>,
    is_over: bool,
}

impl Bar {
    /// Makes `data` report to this bar.
    pub(super) fn watch(&self, data: Data) -> Data {
        if !io::stderr().is_terminal() {
            return data;
        }
        let (state, started) = (Arc::clone(&self.0), Instant::now());
        let index = lock(&state).loads.len();
        lock(&state).loads.push(None);
        data.with_progress(move |progress| {
            let mut state = lock(&state);
            state.loads[index] = Some(progress);
            if started.elapsed() > SHOW_AFTER && !state.is_over {
                state.draw();
            }
        })
    }

    /// `context`, with what backends report through it shown here.
    pub(super) fn listen(&self, context: &Context) -> Context {
        if !io::stderr().is_terminal() {
            return context.clone();
        }
        let (state, started) = (Arc::clone(&self.0), Instant::now());
        context.clone().with_progress(move |line| {
            let mut state = lock(&state);
            if started.elapsed() > SHOW_AFTER && !state.is_over && !state.is_reading() {
                state.shown.take().inspect(|bar| bar.finish_and_clear());
                let status = state.status.get_or_insert_with(ProgressBar::new_spinner);
                status.set_message(line.to_owned());
            }
        })
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        let mut state = lock(&self.0);
        state.is_over = true;
        state.shown.iter().chain(&state.status).for_each(ProgressBar::finish_and_clear);
    }
}

impl State {
    fn is_reading(&self) -> bool {
        self.loads.iter().flatten().any(|load| load.total.is_some_and(|total| load.read < total))
    }

    fn draw(&mut self) {
        self.status.take().inspect(|status| status.finish_and_clear());
        let read = self.loads.iter().flatten().map(|load| load.read).sum();
        let total: Option<u64> = self.loads.iter().flatten().map(|load| load.total).sum();
        let bar = self.shown.get_or_insert_with(|| {
            let template = match total {
                Some(_) => "Reading {bar:30} {bytes} of {total_bytes}, {eta} left",
                None => "Reading {bytes}, {bytes_per_sec}",
            };
            let style = ProgressStyle::with_template(template);
            ProgressBar::no_length()
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        });
        bar.update(|bar| {
            bar.set_len(total.unwrap_or(u64::MAX));
            bar.set_pos(read);
        });
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}
