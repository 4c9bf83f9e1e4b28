//! ConceptBase's protocol: `ipcmessage` terms out, `ipcanswer` terms back.

use std::io;
use std::time::Duration;

use qel_backend::model::Limit;
use qel_backend::{Context, Error, ErrorKind, Result};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

const MAX_ERROR_REPORTS: usize = 3;

/// An enrolled client. Dropping it hangs up.
pub(crate) struct Client {
    stream: BufReader<TcpStream>,
    context: Context,
    /// The names that the server gave this client and itself.
    name: String,
    server: String,
}

pub(crate) struct Reply {
    sender: String,
    is_ok: bool,
    pub(crate) text: String,
}

impl Client {
    pub(crate) async fn enroll(address: &str, user: &str, context: &Context) -> Result<Self> {
        let stream = TcpStream::connect(address).await.map_err(|cause| {
            unavailable(&cause)
                .context(format!("cannot reach {address}"))
                .retry_after(Duration::ZERO)
        })?;
        stream.set_nodelay(true).map_err(|cause| unavailable(&cause))?;
        let mut client = Self {
            stream: BufReader::new(stream),
            context: context.clone(),
            name: String::new(),
            server: String::new(),
        };
        let reply = client.exchange("ENROLL_ME", &[&quoted("qel"), &quoted(user)]).await?;
        if !reply.is_ok {
            return Err(Error::new(
                ErrorKind::Denied,
                format!("ConceptBase refuses user `{user}`"),
            ));
        }
        (client.name, client.server) = (reply.text, reply.sender);
        Ok(client)
    }

    pub(crate) async fn enter_module(&mut self, module: &str) -> Result<()> {
        self.call("SET_MODULE_CONTEXT", &[&quoted(module)]).await.map(drop)
    }

    pub(crate) async fn tell(&mut self, frames: &str) -> Result<()> {
        self.call("TELL", &[&quoted(frames)]).await.map(drop)
    }

    /// Retracts and adds frames in one transaction.
    pub(crate) async fn retell(&mut self, untold: &str, told: &str) -> Result<()> {
        self.call("RETELL", &[&format!("[{},{}]", quoted(untold), quoted(told))]).await.map(drop)
    }

    /// The names of `query_class`'s instances, as if `hypothesis` were told, without their quotes.
    pub(crate) async fn ask(&mut self, hypothesis: &str, query_class: &str) -> Result<Labels> {
        let (hypothesis, query_class) = (quoted(hypothesis), quoted(query_class));
        let args = [&hypothesis, "FRAMES", &query_class, "\"LABEL\"", "\"Now\""];
        self.call("HYPO_ASK", &args).await.map(Labels)
    }

    /// The work is done by now, so a failure here changes nothing.
    pub(crate) async fn leave(mut self) {
        let _ = self.exchange("CANCEL_ME", &[]).await;
    }

    async fn call(&mut self, method: &str, args: &[&str]) -> Result<String> {
        let reply = self.exchange(method, args).await?;
        if reply.is_ok {
            return Ok(reply.text);
        }
        let mut message = format!("ConceptBase refused {method}");
        for _ in 0..MAX_ERROR_REPORTS {
            let report = self.exchange("NEXT_MESSAGE", &["ERROR_REPORT"]).await?.text;
            // A report is itself a message, whose one argument is the text.
            let Some((text, _)) = report.split_once('[').and_then(|(_, rest)| string(rest)) else {
                break;
            };
            let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
            message = format!("{message}: {}", words.chars().take(300).collect::<String>());
        }
        Err(Error::new(ErrorKind::Failed, message))
    }

    async fn exchange(&mut self, method: &str, args: &[&str]) -> Result<Reply> {
        let (name, server) = (quoted(&self.name), quoted(&self.server));
        let message = format!("ipcmessage({name},{server},{method},[{}]).\n", args.join(","));
        let length = i32::try_from(message.len())
            .map_err(|_| Error::new(ErrorKind::Limit, "ConceptBase takes at most 2 GiB at once"))?;
        let packet = [b"X", &length.to_be_bytes()[..], message.as_bytes()].concat();
        self.stream.write_all(&packet).await.map_err(|cause| unavailable(&cause))?;
        let reply = self.receive().await?;
        Reply::parse(&reply).ok_or_else(not_conceptbase)
    }

    async fn receive(&mut self) -> Result<String> {
        let broke_off =
            || Error::new(ErrorKind::Truncated, "ConceptBase hung up before its reply ended");
        let (mut header, mut line) = ((&mut self.stream).take(24), Vec::new());
        // The line end after a reply is not counted in its length.
        while line.trim_ascii().is_empty() {
            if header.read_until(b'\n', &mut line).await.map_err(|it| unavailable(&it))? == 0 {
                return Err(broke_off());
            }
        }
        let length = str::from_utf8(line.trim_ascii()).ok().and_then(|text| text.parse().ok());
        let length: usize = length.ok_or_else(not_conceptbase)?;
        self.context.limits().check(Limit::RecordSize, length)?;
        let (mut body, mut reply) = ((&mut self.stream).take(length as u64), Vec::new());
        if body.read_to_end(&mut reply).await.map_err(|cause| unavailable(&cause))? < length {
            return Err(broke_off());
        }
        self.context.add_received(length);
        Ok(String::from_utf8_lossy(&reply).into_owned())
    }
}

/// An answer in the `LABEL` format.
pub(crate) struct Labels(pub(crate) String);

impl Labels {
    /// No name that is told here holds a comma or a quote.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        let labels = Some(self.0.trim()).filter(|labels| *labels != "nil");
        labels.into_iter().flat_map(|it| it.split(',')).map(|label| label.trim_matches('"'))
    }
}

impl Reply {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (sender, rest) = string(text.strip_prefix("ipcanswer(")?)?;
        let (completion, rest) = rest.strip_prefix(',')?.split_once(',')?;
        let (text, rest) = string(rest)?;
        rest.starts_with(')').then(|| Self { sender, is_ok: completion == "ok", text })
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The string that `text` starts with, and what follows it.
fn string(text: &str) -> Option<(String, &str)> {
    let (mut chars, mut value) = (text.strip_prefix('"')?.chars(), String::new());
    loop {
        match chars.next()? {
            '"' => return Some((value, chars.as_str())),
            '\\' => value.push(chars.next()?),
            c => value.push(c),
        }
    }
}

fn unavailable(cause: &io::Error) -> Error {
    Error::caused_by(ErrorKind::Unavailable, cause)
}

fn not_conceptbase() -> Error {
    Error::new(ErrorKind::Data, "the reply is not in ConceptBase's protocol")
}
