//! A read-only web server on loopback for a running network: its page, its figures, and `/metrics`.

mod http;
mod meter;
mod metrics;
mod subject;

pub use meter::largest_entries;

use crate::page;
use http::{Request, Response};
use meter::Meter;
use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, poll};
use std::io::{self, PipeReader, PipeWriter};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::time::Duration;
pub use subject::Subject;

/// The connections that are served at once. A further one closes the oldest, so idle ones block nobody.
const CONNECTIONS: usize = 32;

/// A port on loopback, ready to serve.
pub struct Web {
    listener: TcpListener,
    port: u16,
    /// A pipe that is closed to stop the server.
    stop: (PipeReader, PipeWriter),
}

struct Site<'a> {
    subject: &'a dyn Subject,
    title: &'a str,
    meter: Mutex<Meter>,
    /// The last page that was made, with its generation.
    page: Mutex<Option<(u64, String)>>,
}

impl Web {
    /// Listens on this port of 127.0.0.1, or on any free one for 0.
    pub fn bind(port: u16) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        listener.set_nonblocking(true)?;
        Ok(Self { port: listener.local_addr()?.port(), listener, stop: io::pipe()? })
    }

    /// The address of the page.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/", self.port)
    }

    /// Serves for as long as `work` runs.
    pub fn serve_during<T>(self, subject: &dyn Subject, title: &str, work: impl FnOnce() -> T) -> T {
        let Web { listener, stop: (stopped, running), .. } = self;
        let site = Site { subject, title, meter: Mutex::new(Meter::new(subject)), page: Mutex::default() };
        std::thread::scope(|scope| {
            let _running = running;
            scope.spawn(|| Web::accept(&listener, &stopped, &site));
            work()
        })
    }

    fn accept(listener: &TcpListener, stopped: &PipeReader, site: &Site) {
        let goes_on = || {
            let mut sources = [PollFd::new(stopped, PollFlags::IN), PollFd::new(listener, PollFlags::IN)];
            poll(&mut sources, None).is_err() || sources[0].revents().is_empty()
        };
        let close =
            |stream: Weak<TcpStream>| drop(stream.upgrade().map(|stream| stream.shutdown(Shutdown::Both)));
        let mut open: Vec<Weak<TcpStream>> = Vec::new();
        std::thread::scope(|scope| {
            while goes_on() {
                let Ok((stream, _)) = listener.accept() else {
                    // Out of descriptors, the listener stays ready, and this loop would spin.
                    std::thread::sleep(Duration::from_millis(20));
                    continue;
                };
                open.retain(|stream| stream.strong_count() > 0);
                if open.len() >= CONNECTIONS {
                    close(open.remove(0));
                }
                let stream = Arc::new(stream);
                open.push(Arc::downgrade(&stream));
                // A client that goes away, or gets no thread, concerns nobody else.
                let serve = move || http::exchange(&stream, |request| site.answer(request));
                let _ = std::thread::Builder::new().spawn_scoped(scope, serve);
            }
            open.into_iter().for_each(close);
        });
    }
}

impl Site<'_> {
    fn answer(&self, request: &Request) -> Response {
        match request.path {
            "/" => Response::ok("text/html", self.page()),
            page::FIGURES_PATH => {
                let mut meter = self.meter.lock();
                let mut figures = serde_json::json!(meter.read(self.subject));
                figures["crashes"] = serde_json::json!(meter.crashes());
                let (queues, shortfall) = meter.queues();
                (figures["queues"], figures["shortfall"]) = (serde_json::json!(queues), shortfall.into());
                Response::ok("application/json", figures.to_string())
            }
            "/metrics" => Response::ok("text/plain; version=0.0.4", metrics::text(&self.subject.stats())),
            _ => Response::refusal("404 Not Found", "there are / and /metrics"),
        }
    }

    fn page(&self) -> String {
        let (compiled, generation) = self.subject.plan();
        let mut page = self.page.lock();
        page.take_if(|(made_for, _)| *made_for != generation);
        page.get_or_insert_with(|| (generation, page::live_html(&compiled, self.title, generation))).1.clone()
    }
}
