//! Fetches the rows of a query, off the async threads: at once, or in pages if the server cuts them.

use std::cell::Cell;
use std::collections::HashSet;
use std::hash::BuildHasher;
use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::quality::RandomState;
use qel_backend::{BatchSender, Context, Error, ErrorKind, Notice, Result};
use qel_model::{EncodedTerm, Limit, RowBatch};
use reqwest::Response;
use tokio::runtime::Handle;

use crate::detection::DetectedDialect;
use crate::dialect::Dialect;
use crate::http::{Client, ROW_LIMIT, Reply, header, next_chunk};
use crate::select::Select;
use crate::{refusal, results};

/// No server is taken to cut an answer at fewer rows.
const LOWEST_ROW_LIMIT: u64 = 100;

/// Gathers the rows of one answer, which may take several requests.
pub(crate) struct Answer<'a> {
    client: &'a Client,
    detected: &'a DetectedDialect,
    sender: &'a BatchSender,
    batch: RowBatch,
    cells: Vec<String>,
    /// The rows so far, when the requests may repeat one.
    seen: Option<Fingerprints>,
    /// How many more rows the answer may have.
    rows_left: u64,
    /// How many replies have had a blank node whose label means nothing in another.
    replies_with_blank_nodes: usize,
}

impl<'a> Answer<'a> {
    pub(crate) fn new(
        client: &'a Client,
        detected: &'a DetectedDialect,
        width: usize,
        sender: &'a BatchSender,
    ) -> Self {
        let (batch, cells) = (RowBatch::new(width), vec![String::new(); width]);
        let (seen, rows_left) = (None, u64::MAX);
        Self {
            client,
            detected,
            sender,
            batch,
            cells,
            seen,
            rows_left,
            replies_with_blank_nodes: 0,
        }
    }

    /// From now on, drops a row that an earlier request gave.
    pub(crate) fn remove_repeats(&mut self) {
        self.seen.get_or_insert_default();
    }

    /// Sends `select`, and waits for the start of the reply.
    pub(crate) fn request(&self, select: &Select) -> Result<Reply> {
        let reply = Handle::current().block_on(self.client.query(select, self.sender.context()));
        self.detected.confirm(reply.map_err(Error::from))
    }

    /// Adds any `count` distinct rows of `select`, or all if it has fewer.
    ///
    /// A plain `LIMIT` would not do on Virtuoso, which may cut the reply at its row limit, and
    /// counts `"a"` and `"a"^^xsd:string` as two rows.
    pub(crate) fn add_some(&mut self, select: &Select, count: u64) -> Result<()> {
        self.remove_repeats();
        self.rows_left = count;
        let (whole, mut offset) = (select.extensible(), 0);
        while self.rows_left > 0 {
            let size = count.max(offset).min(i32::MAX as u64);
            let (page, mut received) = (whole.page(offset, size), 0);
            let reply = self.request(&page)?;
            let is_cut = header(&reply.response, ROW_LIMIT).is_some();
            self.add_reply(&page, reply, &mut |_| received += 1)?;
            let is_last = received == 0 || (received < size && !is_cut && !is_round(received));
            if is_last && offset > 0 && self.rows_left > 0 {
                // Unsorted pages may have skipped rows.
                return self.add(select, self.request(select)?);
            } else if is_last {
                break;
            }
            offset += received;
        }
        Ok(())
    }

    /// Adds all the rows of `select`, whose first reply this is.
    pub(crate) fn add(&mut self, select: &Select, reply: Reply) -> Result<()> {
        let limit_is_stated = header(&reply.response, ROW_LIMIT).is_some();
        let limit = match header(&reply.response, ROW_LIMIT) {
            Some(stated) => {
                let limit = stated.parse().unwrap_or_default();
                drop(reply);
                limit
            }
            None => {
                let mut received = 0;
                self.add_reply(select, reply, &mut |_| received += 1)?;
                if !self.was_silently_truncated(select, received)? {
                    return Ok(());
                }
                received
            }
        };
        // Rows that came already can be told from those of the pages only if rows never repeat.
        let can_page = self.seen.is_some() || limit_is_stated;
        if self.detected.dialect != Dialect::Virtuoso || limit == 0 || !can_page {
            let message = format!("the endpoint cut the answer at its row limit of {limit}");
            return Err(Error::new(ErrorKind::Truncated, message));
        }
        let paged = self.add_pages(&select.extensible(), limit);
        paged.map_err(|error| error.context(format!("paging past the limit of {limit} rows")))
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.batch.is_empty() { Ok(()) } else { self.sender.send(self.batch) }
    }

    /// Some servers stop at a row limit without a word, and proxies drop the header of others.
    /// Such limits are round numbers, so a reply of that size is held against the server's count.
    fn was_silently_truncated(&self, select: &Select, received: u64) -> Result<bool> {
        let longest = self.client.longest_reply.fetch_max(received, Ordering::Relaxed);
        if !is_round(received) || received < longest || select.limit == Some(received) {
            return Ok(false);
        }
        self.count(select).map(|total| total > received).or_else(|error| {
            self.sender.context().check()?;
            self.sender.context().notify(Notice::Warning(format!(
                "an endpoint gave exactly {received} rows, which may be its row limit, \
                 and cannot count them ({error})"
            )));
            Ok(false)
        })
    }

    /// Nothing promises that pages fit together, so their distinct solutions are counted. Unsorted
    /// pages usually do, and are much quicker.
    fn add_pages(&mut self, select: &Select, size: u64) -> Result<()> {
        let (total, mut found) = (self.count(select)?, 0);
        // A second pass would repeat rows, unless repeats are dropped.
        let passes = [Some(select.clone()), self.seen.is_some().then(|| select.sorted())];
        for whole in passes.into_iter().flatten() {
            let (mut solutions, mut offset) = (Fingerprints::default(), 0);
            while offset < total && solutions.len() == offset {
                let page = whole.page(offset, size);
                let reply = self.request(&page)?;
                self.add_reply(&page, reply, &mut |solution| _ = solutions.insert(solution))?;
                offset += size;
            }
            found = solutions.len();
            if found == total {
                return Ok(());
            }
        }
        Err(Error::new(ErrorKind::Truncated, format!("the pages hold {found} of {total} rows")))
    }

    fn count(&self, select: &Select) -> Result<u64> {
        let (count, mut total) = (select.count(), None);
        let Reply { response, start, slot: _slot, .. } = self.request(&count)?;
        read_solutions((start, response), &count, "", self.sender.context(), &mut |solution| {
            total = EncodedTerm::new(&solution[0]).and_then(|term| term.text()?.parse().ok());
            Ok(())
        })?;
        total.ok_or_else(|| Error::new(ErrorKind::Data, "the endpoint did not count the rows"))
    }

    fn add_reply(
        &mut self,
        select: &Select,
        reply: Reply,
        observe: &mut dyn FnMut(&[String]),
    ) -> Result<()> {
        let labels_last = self.detected.dialect == Dialect::Virtuoso;
        let prefix = if labels_last { String::new() } else { fresh_label_prefix() };
        let Reply { response, start, slot, .. } = reply;
        let (mut slot, mut has_blank_node) = (Some(slot), false);
        read_solutions((start, response), select, &prefix, self.sender.context(), &mut |solution| {
            observe(solution);
            if !labels_last && !has_blank_node && solution.iter().any(|cell| cell.starts_with('_'))
            {
                has_blank_node = true;
                self.note_blank_node()?;
            }
            self.push(select, solution)?;
            if self.batch.is_full() {
                // The reader may want another answer of this host before it takes more of this one.
                slot.take();
                self.sender.send(self.batch.take())?;
            }
            Ok(())
        })
    }

    fn note_blank_node(&mut self) -> Result<()> {
        self.replies_with_blank_nodes += 1;
        if self.replies_with_blank_nodes > 1 {
            let message = "the endpoint refuses this query whole, and the blank nodes of its parts cannot be matched";
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(())
    }

    fn push(&mut self, select: &Select, solution: &[String]) -> Result<()> {
        select.fill(solution, &mut self.cells)?;
        if self.rows_left > 0 && self.seen.as_mut().is_none_or(|seen| seen.insert(&self.cells)) {
            self.rows_left -= 1;
            self.batch.push(terms(&self.cells));
        }
        Ok(())
    }
}

/// The rows of a standard server's `reply`, if it is short, whole and beyond suspicion of a row
/// limit. Reading it takes less time than handing it to another thread would.
pub(crate) fn short_answer(select: &Select, reply: &Reply) -> Option<RowBatch> {
    (reply.is_complete && header(&reply.response, ROW_LIMIT).is_none()).then_some(())?;
    let mut rows = RowBatch::new(select.columns.len());
    let mut cells = vec![String::new(); rows.width()];
    let mut push = |solution: &[String]| {
        select.fill(solution, &mut cells)?;
        rows.push(terms(&cells));
        Ok(())
    };
    results::read(&reply.start[..], &select.variables, &fresh_label_prefix(), &mut push).ok()?;
    let count = rows.len() as u64;
    (!is_round(count) || select.limit == Some(count)).then_some(rows)
}

fn terms(cells: &[String]) -> impl Iterator<Item = Option<EncodedTerm<'_>>> {
    cells.iter().map(|cell| (!cell.is_empty()).then(|| EncodedTerm::new_unchecked(cell)))
}

/// What keeps the blank nodes of one reply apart from those of every other.
fn fresh_label_prefix() -> String {
    static REPLIES: AtomicU64 = AtomicU64::new(0);
    format!("r{}_", REPLIES.fetch_add(1, Ordering::Relaxed))
}

fn read_solutions(
    (start, response): (Vec<u8>, Response),
    select: &Select,
    blank_prefix: &str,
    context: &Context,
    each: &mut dyn FnMut(&[String]) -> Result<()>,
) -> Result<()> {
    let row_bytes = Cell::new(0);
    let (chunk, previous) = (Cursor::new(start.into()), bytes::Bytes::new());
    let mut body = Body { response, context, chunk, previous, row_bytes: &row_bytes };
    let outcome = results::read(&mut body, &select.variables, blank_prefix, &mut |solution| {
        row_bytes.set(0);
        each(solution)
    });
    outcome.map_err(|error| match error.kind() {
        ErrorKind::Data | ErrorKind::Truncated => body.appended_error().unwrap_or(error),
        _ => error,
    })
}

/// Whether a server's row limit could be this number.
fn is_round(rows: u64) -> bool {
    rows >= LOWEST_ROW_LIMIT && (rows.is_multiple_of(LOWEST_ROW_LIMIT) || rows.is_power_of_two())
}

/// A response's body, for blocking reads. Dropping it closes the connection.
struct Body<'a> {
    response: Response,
    context: &'a Context,
    chunk: Cursor<bytes::Bytes>,
    /// The chunk before, in which a server's error message may begin.
    previous: bytes::Bytes,
    /// The bytes since the last whole row.
    row_bytes: &'a Cell<usize>,
}

impl Body<'_> {
    fn appended_error(mut self) -> Option<Error> {
        let rest = Handle::current().block_on(refusal::rest_of(&mut self.response));
        refusal::appended_error(&[&self.previous, self.chunk.get_ref(), &rest[..]].concat())
    }

    fn next_chunk(&mut self) -> Result<Option<bytes::Bytes>> {
        let chunk = Handle::current().block_on(next_chunk(&mut self.response, self.context))?;
        let bytes = chunk.as_ref().map_or(0, |chunk| chunk.len());
        let so_far = self.row_bytes.replace(self.row_bytes.get() + bytes);
        self.context.limits().check(Limit::RecordSize, so_far)?;
        Ok(chunk)
    }
}

impl Read for Body<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.chunk.read(buffer)? {
                0 => match self.next_chunk().map_err(io::Error::other)? {
                    Some(chunk) => {
                        self.previous =
                            std::mem::replace(&mut self.chunk, Cursor::new(chunk)).into_inner()
                    }
                    None => return Ok(0),
                },
                count => return Ok(count),
            }
        }
    }
}

/// A set of rows that keeps 128 bits of each.
#[derive(Default)]
struct Fingerprints {
    hashers: [RandomState; 2],
    seen: HashSet<[u64; 2], RandomState>,
}

impl Fingerprints {
    fn insert(&mut self, row: &[String]) -> bool {
        self.seen.insert(self.hashers.each_ref().map(|hasher| hasher.hash_one(row)))
    }

    fn len(&self) -> u64 {
        self.seen.len() as u64
    }
}
