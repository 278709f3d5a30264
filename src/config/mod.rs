//! Loading, merging and validating the settings.
