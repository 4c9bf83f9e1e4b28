//! The requests to stop and to reload.

use std::io;

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Ctrl-C, and a service manager's `SIGTERM`.
pub(super) struct Stop(#[cfg(unix)] [Signal; 2]);

/// `SIGHUP`.
pub(super) struct Reload(#[cfg(unix)] Signal);

#[cfg(unix)]
pub(super) fn listen() -> io::Result<(Stop, Reload)> {
    let stop = Stop([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]);
    Ok((stop, Reload(signal(SignalKind::hangup())?)))
}

#[cfg(not(unix))]
pub(super) fn listen() -> io::Result<(Stop, Reload)> {
    Ok((Stop(), Reload()))
}

impl Stop {
    pub(super) async fn next(&mut self) {
        #[cfg(unix)]
        {
            let [interrupt, terminate] = &mut self.0;
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        }
        #[cfg(not(unix))]
        let _ = tokio::signal::ctrl_c().await;
    }
}

impl Reload {
    pub(super) async fn next(&mut self) {
        #[cfg(unix)]
        self.0.recv().await;
        #[cfg(not(unix))]
        std::future::pending::<()>().await;
    }
}
