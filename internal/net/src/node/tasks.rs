//! The tasks of one node.

use std::sync::Arc;
use std::time::Duration;

use qel_backend::Result;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::Network;
use crate::registration::{Lease, Registration};
use crate::serve::Server;
use crate::transport::Driver;
use crate::wire::Channel;

/// How long a clean stop waits for the hubs, and then for the answers under way.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

/// Everything that runs for one node, and ends with it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tasks {
    pub(super) stopped: CancellationToken,
    /// Cancelled when the node begins to leave.
    pub leaving: CancellationToken,
    registrations: TaskTracker,
    pub(super) replying: TaskTracker,
}

impl Tasks {
    pub(crate) fn spawn(&self, task: impl Future<Output: Send> + Send + 'static) {
        let stopped = self.stopped.clone();
        tokio::spawn(async move { drop(stopped.run_until_cancelled(task).await) });
    }

    /// Spawns a task that withdraws from a hub when the node leaves, and is then waited for.
    pub(crate) fn keep_running(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn(self.registrations.track_future(task));
    }

    pub(crate) fn keep(&self, registration: Registration, attempt: Result<Lease>) {
        self.spawn(registration.watch_roster());
        self.keep_running(registration.keep(attempt, self.clone()));
    }

    /// Runs a swarm and serves its requests, until the token that this returns is cancelled.
    pub(super) fn drive(
        &self,
        network: &Network,
        driver: Driver,
        mut inbound: mpsc::UnboundedReceiver<Channel>,
        server: Option<Arc<Server>>,
    ) -> CancellationToken {
        let (network, stop, tasks) = (network.clone(), CancellationToken::new(), self.clone());
        self.spawn(
            stop.clone().run_until_cancelled_owned(driver.run(move |peer| network.0.admits(peer))),
        );
        if let Some(server) = server {
            self.spawn(async move {
                while let Some(channel) = inbound.recv().await {
                    tasks.spawn(Arc::clone(&server).serve(channel));
                }
            });
        }
        stop
    }

    pub(super) async fn withdraw(&self) {
        self.leaving.cancel();
        drain(&self.registrations).await;
    }
}

pub(super) async fn drain(tasks: &TaskTracker) {
    tasks.close();
    let _ = timeout(SHUTDOWN_GRACE, tasks.wait()).await;
}
