//! Why a state's folder cannot be used.

use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum FolderError {
    #[error("another geofenced is using {0}: stop it, or give this one its own state_dir")]
    InUse(PathBuf),
    #[error("{0} holds no state: check state_dir")]
    Missing(PathBuf),
    #[error("{0} already holds a state, which a backup never overwrites: name a new folder")]
    Occupied(PathBuf),
    #[error("cannot use {0}: {1}: check state_dir, its permissions and the free space")]
    Unusable(PathBuf, String),
    #[error(
        "the state in {0} has format {1}, from a newer geofenced, and was left untouched: \
         run that release again, or restore a backup made by this one"
    )]
    Newer(PathBuf, u32),
    #[error(
        "the state in {0} is damaged ({1}), and was left untouched: \
         restore a backup, or move the folder away to start afresh"
    )]
    Damaged(PathBuf, String),
}
