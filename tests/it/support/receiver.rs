//! A webhook's receiver, which answers as the test says.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::wait_for;

pub const SECRET: &str = "whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3";

#[derive(Clone)]
pub struct Post {
    pub headers: BTreeMap<String, String>,
    pub body: String,
    pub event: Value,
    pub is_accepted: bool,
}

/// Gives the status, and after it any lines of the header.
type Answer = Arc<dyn Fn(&Value) -> String + Send + Sync>;

#[derive(Clone)]
pub struct Receiver {
    pub port: u16,
    answer: Arc<Mutex<Answer>>,
    posts: Arc<Mutex<Vec<Post>>>,
}

impl Receiver {
    /// It accepts everything, until the tests end.
    pub fn run() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let receiver = Self {
            port: listener.local_addr().unwrap().port(),
            answer: Arc::new(Mutex::new(Arc::new(|_| "204 OK".to_owned()))),
            posts: Arc::default(),
        };
        let serving = receiver.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let serving = serving.clone();
                std::thread::spawn(move || serving.serve(socket));
            }
        });
        receiver
    }

    pub fn answer_with(&self, answer: impl Fn(&Value) -> String + Send + Sync + 'static) {
        *self.answer.lock().unwrap() = Arc::new(answer);
    }

    /// Its section of the settings.
    pub fn section(&self, name: &str) -> String {
        let url = format!("http://127.0.0.1:{}/hook", self.port);
        format!("[[webhooks]]\nname = '{name}'\nurl = '{url}'\nsecret = '{SECRET}'\n")
    }

    pub fn posts(&self) -> Vec<Post> {
        self.posts.lock().unwrap().clone()
    }

    /// The events that it has accepted, each once, in the order in which they first came.
    #[track_caller]
    pub fn wait_for_events(&self, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} events at the webhook"), || {
            let mut seen = std::collections::HashSet::new();
            let posts = self.posts().into_iter();
            let fresh = posts.filter(|post| post.is_accepted && seen.insert(post.body.clone()));
            Some(Vec::from_iter(fresh.map(|post| post.event))).filter(|all| all.len() >= count)
        })
    }

    fn serve(&self, mut socket: TcpStream) -> Option<()> {
        let mut reader = BufReader::new(socket.try_clone().ok()?);
        loop {
            let lines = (&mut reader).lines().map_while(Result::ok);
            let lines = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
            let fields = lines.iter().filter_map(|line| line.split_once(": "));
            let headers = BTreeMap::from_iter(
                fields.map(|(name, value)| (name.to_owned(), value.to_owned())),
            );
            let mut body = vec![0; headers.get("content-length")?.parse().ok()?];
            reader.read_exact(&mut body).ok()?;
            let event = serde_json::from_slice(&body).unwrap();
            let answer = self.answer.lock().unwrap().clone();
            let status = answer(&event);
            self.posts.lock().unwrap().push(Post {
                headers,
                body: String::from_utf8(body).unwrap(),
                event,
                is_accepted: status.starts_with('2'),
            });
            let response = format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n");
            socket.write_all(response.as_bytes()).ok()?;
        }
    }
}
