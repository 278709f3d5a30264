//! A child process that does not outlive its test.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use super::wait_for;

pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Appends all that `command` prints to `log`, which is shown if the test fails.
    pub fn start(command: &mut Command, log: &Path) -> Self {
        let file = File::options().create(true).append(true).open(log).unwrap();
        command
            .stdin(Stdio::null())
            .stdout(file.try_clone().unwrap())
            .stderr(file);
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        Self {
            child,
            log: log.to_owned(),
        }
    }

    /// Takes one of libc's constants, such as `SIGTERM` or `SIGSTOP`.
    pub fn signal(&mut self, signal: i32) {
        assert_eq!(self.status(), None, "the process has ended");
        // SAFETY: `kill` takes no pointers, and the id is still this child's because it has not been reaped.
        assert_eq!(unsafe { libc::kill(self.id(), signal) }, 0);
    }

    pub fn id(&self) -> i32 {
        self.child.id() as i32
    }

    /// `None` while it runs.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("a process to end", || self.status())
    }

    #[track_caller]
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(libc::SIGTERM);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = std::fs::read_to_string(&self.log).unwrap_or_default();
            // NATS's banner would push the failure itself out of sight.
            let lines: Vec<_> = log.lines().filter(|it| !it.contains("[INF]")).collect();
            eprintln!(
                "--- {}\n{}",
                self.log.display(),
                lines[lines.len().saturating_sub(40)..].join("\n")
            );
        }
    }
}
