//! Which flags the user wrote.

use std::collections::BTreeSet;

use clap::parser::ValueSource;
use clap::{ArgMatches, Command, FromArgMatches};

/// The field names of the flags on the command line. It tells `--radius 500`
/// from the default of 500, which is not a site's.
///
/// It must be the first field of its command, because clap removes each value
/// from the matches as it fills in a field.
pub(super) struct Given(BTreeSet<String>);

impl Given {
    pub(super) fn has(&self, field: &str) -> bool {
        self.0.contains(field)
    }

    /// The first of these fields that was given, written as its flag.
    pub(super) fn first_of(&self, fields: &[&str]) -> Option<String> {
        let field = fields.iter().find(|field| self.has(field))?;
        Some(format!("--{}", field.replace('_', "-")))
    }
}

impl FromArgMatches for Given {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_written = |id: &&str| matches.value_source(id) == Some(ValueSource::CommandLine);
        let ids = matches.ids().map(clap::Id::as_str);
        Ok(Self(ids.filter(is_written).map(str::to_owned).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.extend(Self::from_arg_matches(matches)?.0);
        Ok(())
    }
}

/// It has no flags of its own.
impl clap::Args for Given {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}
