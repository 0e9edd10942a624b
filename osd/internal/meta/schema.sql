-- One row: the store's identity and the counters that never hand out a number twice.
CREATE TABLE store (
  id                BLOB NOT NULL,
  next_serial       INTEGER NOT NULL,
  next_extent       INTEGER NOT NULL,
  next_name         INTEGER NOT NULL,
  highest_requested INTEGER NOT NULL
);

-- A relative path is relative to the store's directory.
CREATE TABLE devices (position INTEGER PRIMARY KEY, path BLOB NOT NULL);

-- The serial is the inode number. Times are nanoseconds since 1970.
CREATE TABLE objects (
  serial    INTEGER PRIMARY KEY,
  partition INTEGER NOT NULL,
  id        INTEGER NOT NULL,
  flags     INTEGER NOT NULL,
  parent    INTEGER NOT NULL,
  mode      INTEGER NOT NULL,
  uid       INTEGER NOT NULL,
  gid       INTEGER NOT NULL,
  rdev      INTEGER NOT NULL,
  links     INTEGER NOT NULL,
  size      INTEGER NOT NULL,
  used      INTEGER NOT NULL,
  members   INTEGER NOT NULL,
  created   INTEGER NOT NULL,
  accessed  INTEGER NOT NULL,
  modified  INTEGER NOT NULL,
  changed   INTEGER NOT NULL
);
CREATE UNIQUE INDEX objects_by_id ON objects (partition, id);
-- Objects with work left for the next mount: removed (1) or not yet placed (2).
CREATE INDEX objects_unfinished ON objects (serial) WHERE flags & 3;

-- A directory's entries, and a table's named sessions.
CREATE TABLE entries (
  parent INTEGER NOT NULL,
  name   BLOB NOT NULL,
  child  INTEGER NOT NULL,
  PRIMARY KEY (parent, name)
) WITHOUT ROWID;
CREATE INDEX entries_by_child ON entries (child);

CREATE TABLE attributes (
  object INTEGER NOT NULL,
  page   INTEGER NOT NULL,
  number INTEGER NOT NULL,
  value  BLOB NOT NULL,
  UNIQUE (object, page, number)
);

-- The names of the numbered attributes on page 10000h.
CREATE TABLE attribute_names (number INTEGER PRIMARY KEY, name BLOB NOT NULL UNIQUE);

-- Bytes [start, start+length) of an object are those of an extent from skip on.
-- What no span covers is a hole.
CREATE TABLE spans (
  object INTEGER NOT NULL,
  start  INTEGER NOT NULL,
  length INTEGER NOT NULL,
  extent INTEGER NOT NULL,
  skip   INTEGER NOT NULL,
  PRIMARY KEY (object, start)
) WITHOUT ROWID;

-- An extent is size immutable bytes: in runs on the device (offset and length,
-- 64 bits each, little-endian), or with no runs in inline_data. It is a row
-- group if it spells more than 0 bytes of a file. refs counts its spans.
CREATE TABLE extents (
  id      INTEGER PRIMARY KEY,
  refs    INTEGER NOT NULL,
  size    INTEGER NOT NULL,
  spelled INTEGER NOT NULL,
  runs    BLOB NOT NULL
);
CREATE INDEX extents_unused ON extents (id) WHERE refs = 0;

-- These three lie apart so that reading one kind never pages in another. Each
-- value ends with its own CRC32C. Checksums are a CRC32C for each 4 KiB.
CREATE TABLE checksums   (extent INTEGER PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE inline_data (extent INTEGER PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE descriptors (extent INTEGER PRIMARY KEY, value BLOB NOT NULL);

-- The device's free runs, no two of which touch.
CREATE TABLE free (start INTEGER PRIMARY KEY, length INTEGER NOT NULL);
