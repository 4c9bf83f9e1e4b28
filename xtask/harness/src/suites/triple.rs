//! The TRIPLE program that the Edutella paper prints.

use anyhow::{Context, Result, ensure};

use super::{Shared, Tally};
use crate::qel;

const BOOKS: [&str; 2] = ["<http://www.xyz.com/ai.html>", "<http://www.xyz.com/pl.html>"];

pub(super) fn run(shared: &Shared, tally: &mut Tally) -> Result<()> {
    let paper = shared.paper("// sample knowledge base")?;
    let program = paper.split("```").find(|it| it.contains("// sample knowledge base"));
    let program = program.context("the program is not in the text")?;
    tally.check("the example", || gives_the_books("triple", program));
    for target in ["triple", "qel", "qel-xml"] {
        tally.check(&format!("the example as {target}"), || {
            let mut command = qel::command()?;
            command.args(["translate", "--lang", "triple", "--to", target, "-e", program]);
            gives_the_books(target, &qel::output(&mut command)?)
        });
    }
    Ok(())
}

fn gives_the_books(language: &str, text: &str) -> Result<()> {
    let output = qel::output(qel::command()?.args(["query", "--lang", language, "-e", text]))?;
    let mut books: Vec<_> = output.lines().skip(1).collect();
    books.sort_unstable();
    ensure!(books == BOOKS, "got {books:?}");
    Ok(())
}
