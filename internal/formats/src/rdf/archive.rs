//! Zip files: workbooks, and archives whose members are documents.

use std::io::{Cursor, Read};

use qel_model::Limits;
use zip::ZipArchive;
use zip::result::ZipError;

use super::stream::{ProgressReader, check_ratio};
use crate::decode::{Error, Position};

/// What Excel and OpenDocument keep their sheets in.
const WORKBOOK_PARTS: [&str; 3] = ["xl/workbook.xml", "xl/workbook.bin", "content.xml"];

pub(super) fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04")
}

/// A zip file in memory. Its directory is at its end, so it cannot be streamed.
pub(super) struct Zip<'a> {
    archive: ZipArchive<Cursor<&'a [u8]>>,
    size: u64,
    limits: Limits,
}

impl<'a> Zip<'a> {
    pub(super) fn new(bytes: &'a [u8], limits: Limits) -> Result<Self, Error> {
        let (archive, size) =
            (ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?, bytes.len() as u64);
        check_ratio(
            archive.decompressed_size().unwrap_or(0).try_into().unwrap_or(u64::MAX),
            size,
            limits,
        )?;
        Ok(Self { archive, size, limits })
    }

    pub(super) fn is_workbook(&self) -> bool {
        let has = |name: &&str| self.archive.index_for_name(name).is_some();
        WORKBOOK_PARTS.iter().any(has) && ["[Content_Types].xml", "mimetype"].iter().any(has)
    }

    /// Passes the name and the content of each file to `visit`, except for hidden ones.
    pub(super) fn for_each(
        mut self,
        mut visit: impl FnMut(&str, &mut dyn Read) -> Result<(), Error>,
    ) -> Result<(), Error> {
        // The sizes in the directory may lie.
        let total = std::cell::Cell::new(0);
        let check = |bytes| {
            total.update(|total| total + bytes as u64);
            Ok(check_ratio(total.get(), self.size, self.limits)?)
        };
        for index in 0..self.archive.len() {
            let member = self.archive.by_index(index).map_err(damaged)?;
            let name = member.name().map_err(damaged)?.into_owned();
            if member.is_file()
                && !name
                    .split('/')
                    .any(|part| (part.starts_with('.') && part != ".") || part == "__MACOSX")
            {
                visit(&name, &mut ProgressReader(member, check))?;
            }
        }
        Ok(())
    }
}

fn damaged(cause: ZipError) -> Error {
    Error::malformed(
        Position::START,
        format!("this zip file cannot be read; unpack it first ({cause})"),
    )
}
