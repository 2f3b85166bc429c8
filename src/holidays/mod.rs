//! Public holidays, and users' own calendars.
