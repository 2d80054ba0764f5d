"""From files, frames and arrays to integer codes."""
