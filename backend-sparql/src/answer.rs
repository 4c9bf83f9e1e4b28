//! Fetches the rows of a query, off the async threads: at once, or in pages if the server cuts them.

use std::cell::Cell;
use std::collections::HashSet;
use std::hash::BuildHasher;
use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::quality::RandomState;
use qel_backend::{BatchSender, Context, Error, ErrorKind, Result};
use qel_model::{EncodedTerm, RowBatch};
use reqwest::Response;
use tokio::runtime::Handle;

use crate::dialect::Dialect;
use crate::http::{Client, Reply, header};
use crate::results;
use crate::select::Select;

/// The most bytes of JSON for one row.
const LONGEST_ROW: usize = 256 << 20;

/// Gathers the rows of one answer, which may take several requests.
pub(crate) struct Answer<'a> {
    client: &'a Client,
    dialect: Dialect,
    sender: &'a BatchSender,
    batch: RowBatch,
    cells: Vec<String>,
    /// The rows so far, when the requests may repeat one.
    seen: Option<Fingerprints>,
    /// How many replies have had a blank node whose label means nothing in another.
    replies_with_blank_nodes: usize,
}

impl<'a> Answer<'a> {
    pub(crate) fn new(
        client: &'a Client,
        dialect: Dialect,
        width: usize,
        sender: &'a BatchSender,
    ) -> Self {
        let (batch, cells) = (RowBatch::new(width), vec![String::new(); width]);
        // To Virtuoso, `"a"` and `"a"^^xsd:string` are distinct.
        let seen = (dialect == Dialect::Virtuoso).then(Fingerprints::default);
        Self { client, dialect, sender, batch, cells, seen, replies_with_blank_nodes: 0 }
    }

    /// From now on, drops a row that an earlier request gave.
    pub(crate) fn remove_repeats(&mut self) {
        self.seen.get_or_insert_default();
    }

    /// Sends `select`, and waits for the head of the reply.
    pub(crate) fn request(&self, select: &Select) -> Result<Reply> {
        Handle::current().block_on(self.client.query(&select.text(), self.sender.context()))
    }

    /// Adds all the rows of `select`, whose first reply this is.
    pub(crate) fn add(&mut self, select: &Select, reply: Reply) -> Result<()> {
        match header(&reply.response, "x-sparql-maxrows").map(str::parse) {
            None => self.add_reply(select, reply, &mut |_| {}),
            Some(Ok(limit @ 1..)) if self.dialect == Dialect::Virtuoso => {
                drop(reply);
                self.add_pages(select, limit).map_err(|error| {
                    error.context(format!("paging past the limit of {limit} rows"))
                })
            }
            Some(_) => Err(Error::new(
                ErrorKind::Truncated,
                "the endpoint cut the answer at its row limit; with `dialect = \"virtuoso\"` it is fetched in pages",
            )),
        }
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.batch.is_empty() { Ok(()) } else { self.sender.send(self.batch) }
    }

    /// Nothing promises that pages fit together, so their distinct solutions are counted. Unsorted
    /// pages usually do, and are much quicker.
    fn add_pages(&mut self, select: &Select, size: u64) -> Result<()> {
        let (total, mut found) = (self.count(select)?, 0);
        for whole in [select.clone(), select.sorted()] {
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
        let reply = self.request(&count)?;
        read_solutions(reply.response, &count, "", self.sender.context(), &mut |solution| {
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
        static REPLIES: AtomicU64 = AtomicU64::new(0);
        let labels_last = self.dialect == Dialect::Virtuoso;
        let prefix = if labels_last {
            String::new()
        } else {
            format!("r{}_", REPLIES.fetch_add(1, Ordering::Relaxed))
        };
        let (mut slot, mut has_blank_node) = (Some(reply.slot), false);
        read_solutions(reply.response, select, &prefix, self.sender.context(), &mut |solution| {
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
        for (column, cell) in select.columns.iter().zip(&mut self.cells) {
            column.fill(solution, cell)?;
        }
        if self.seen.as_mut().is_none_or(|seen| seen.insert(&self.cells)) {
            let cells = self.cells.iter();
            self.batch.push(
                cells.map(|cell| (!cell.is_empty()).then(|| EncodedTerm::new_unchecked(cell))),
            );
        }
        Ok(())
    }
}

fn read_solutions(
    response: Response,
    select: &Select,
    blank_prefix: &str,
    context: &Context,
    each: &mut dyn FnMut(&[String]) -> Result<()>,
) -> Result<()> {
    let row_bytes = Cell::new(0);
    let body = Body { response, context, chunk: Cursor::default(), row_bytes: &row_bytes };
    results::read(body, &select.variables, blank_prefix, &mut |solution| {
        row_bytes.set(0);
        each(solution)
    })
}

/// A response's body, for blocking reads. Dropping it closes the connection.
struct Body<'a> {
    response: Response,
    context: &'a Context,
    chunk: Cursor<bytes::Bytes>,
    /// The bytes since the last whole row.
    row_bytes: &'a Cell<usize>,
}

impl Body<'_> {
    fn next_chunk(&mut self) -> Result<Option<bytes::Bytes>> {
        let chunk = Handle::current().block_on(self.context.run(async {
            self.response.chunk().await.map_err(|error| {
                Error::caused_by(ErrorKind::Truncated, &error.without_url())
                    .context("the answer broke off")
            })
        }))?;
        let bytes = chunk.as_ref().map_or(0, |chunk| chunk.len());
        self.context.add_received(bytes);
        if self.row_bytes.replace(self.row_bytes.get() + bytes) > LONGEST_ROW {
            let message = format!("a row of the answer is longer than {} MB", LONGEST_ROW >> 20);
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(chunk)
    }
}

impl Read for Body<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.chunk.read(buffer)? {
                0 => match self.next_chunk().map_err(io::Error::other)? {
                    Some(chunk) => self.chunk = Cursor::new(chunk),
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
