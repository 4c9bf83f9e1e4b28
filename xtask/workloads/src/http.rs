//! A blocking HTTP/1.1 client for one kept-alive connection.
//!
//! General clients hand each request to another thread, which takes as long as a small query does.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use url::{Position, Url, form_urlencoded};

pub(crate) struct Client {
    address: SocketAddr,
    /// The path and the query string.
    target: String,
    connection: Option<BufReader<Socket>>,
}

pub(crate) struct Response {
    pub(crate) status: u16,
    pub(crate) body: Vec<u8>,
    /// From the request's first byte to the response's last.
    pub(crate) time: Duration,
}

impl Client {
    pub(crate) fn new(endpoint: &str) -> Result<Self> {
        let url = Url::parse(endpoint)?;
        let address = *url.socket_addrs(|| None)?.first().context("the URL has no address")?;
        Ok(Self { address, target: url[Position::BeforePath..].to_owned(), connection: None })
    }

    /// Posts `query` as a form. Past `timeout` it fails with [`ErrorKind::TimedOut`].
    pub(crate) fn post(
        &mut self,
        query: &str,
        accept: &str,
        timeout: Duration,
    ) -> io::Result<Response> {
        let form =
            form_urlencoded::Serializer::new(String::new()).append_pair("query", query).finish();
        let request = format!(
            "POST {} HTTP/1.1\r\nHost: {}\r\nAccept: {accept}\r\n\
             Content-Type: application/x-www-form-urlencoded\r\nContent-Length: {}\r\n\r\n{form}",
            self.target,
            self.address,
            form.len()
        );
        let is_reused = self.connection.is_some();
        match self.exchange(&request, timeout) {
            // The server may have closed the connection while it was idle.
            Err(error) if is_reused && error.kind() != ErrorKind::TimedOut => {
                self.exchange(&request, timeout)
            }
            outcome => outcome,
        }
    }

    fn exchange(&mut self, request: &str, timeout: Duration) -> io::Result<Response> {
        let mut connection = self.connection.take().map_or_else(|| connect(self.address), Ok)?;
        let started = Instant::now();
        connection.get_mut().deadline = started + timeout;
        connection.get_mut().stream.write_all(request.as_bytes())?;
        let (status, body) = read_response(&mut connection)?;
        let time = started.elapsed();
        self.connection = Some(connection);
        Ok(Response { status, body, time })
    }
}

/// A stream whose reads fail after a deadline.
struct Socket {
    stream: TcpStream,
    deadline: Instant,
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while Instant::now() < self.deadline {
            match self.stream.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
        }
        Err(ErrorKind::TimedOut.into())
    }
}

fn connect(address: SocketAddr) -> io::Result<BufReader<Socket>> {
    const DEADLINE_CHECK_INTERVAL: Duration = Duration::from_millis(100);
    let stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(DEADLINE_CHECK_INTERVAL))?;
    Ok(BufReader::with_capacity(256 << 10, Socket { stream, deadline: Instant::now() }))
}

fn read_response(input: &mut impl BufRead) -> io::Result<(u16, Vec<u8>)> {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        read_line(input, &mut head)?;
    }
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut response = httparse::Response::new(&mut headers);
    response.parse(&head).map_err(io::Error::other)?;
    let header = |name: &str| {
        let found = response.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
        found.and_then(|header| str::from_utf8(header.value).ok())
    };

    let mut body = Vec::new();
    if let Some(length) = header("content-length") {
        read_bytes(input, length.trim().parse().map_err(io::Error::other)?, &mut body)?;
    } else if header("transfer-encoding").is_some() {
        read_chunks(input, &mut body)?;
    } else {
        input.read_to_end(&mut body)?;
    }
    Ok((response.code.unwrap_or_default(), body))
}

fn read_chunks(input: &mut impl BufRead, body: &mut Vec<u8>) -> io::Result<()> {
    let mut line = Vec::new();
    loop {
        line.clear();
        read_line(input, &mut line)?;
        let Ok(httparse::Status::Complete((_, length))) = httparse::parse_chunk_size(&line) else {
            return Err(io::Error::other("a chunk has no length"));
        };
        read_bytes(input, length, body)?;
        read_line(input, &mut line)?;
        if length == 0 {
            return Ok(());
        }
    }
}

fn read_line(input: &mut impl BufRead, into: &mut Vec<u8>) -> io::Result<()> {
    if input.read_until(b'\n', into)? == 0 { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
}

fn read_bytes(input: &mut impl BufRead, length: u64, into: &mut Vec<u8>) -> io::Result<()> {
    let read = input.take(length).read_to_end(into)?;
    if read as u64 == length { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_that_breaks_off_is_an_error() {
        let whole =
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\n\r\n";
        assert_eq!(read_response(&mut &whole[..]).unwrap(), (200, b"abc".to_vec()));
        for length in 0..whole.len() - 1 {
            assert!(read_response(&mut &whole[..length]).is_err(), "{length}");
        }
    }
}
