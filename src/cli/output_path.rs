//! The check of a file that a command is to write.

use std::path::{Path, PathBuf};

use super::Usage;

pub(super) fn refuse_overwriting<'a>(
    flag: &str,
    output: Option<&Path>,
    inputs: impl Iterator<Item = &'a PathBuf>,
) -> Result<(), Usage> {
    let Some(target) = output.and_then(|path| path.canonicalize().ok()) else {
        return Ok(());
    };
    match inputs
        .flat_map(|path| path.canonicalize())
        .any(|input| input == target)
    {
        true => Err(Usage(format!(
            "{} is an input, and would be overwritten: give {flag} another path",
            target.display()
        ))),
        false => Ok(()),
    }
}
