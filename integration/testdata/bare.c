// A function without the C library, and so small enough to keep in a fixture: it drops the digit 3.
struct piece { char *bytes; unsigned length; };
#define WASI(name) __attribute__((import_module("wasi_snapshot_preview1"), import_name(#name))) int name(int, struct piece *, int, unsigned *)
WASI(fd_read);
WASI(fd_write);

void _start(void) {
  static char bytes[4096];
  for (unsigned got, kept; !fd_read(0, &(struct piece){bytes, sizeof bytes}, 1, &got) && got;) {
    kept = 0;
    for (unsigned i = 0; i < got; i++)
      if (bytes[i] != '3') bytes[kept++] = bytes[i];
    fd_write(1, &(struct piece){bytes, kept}, 1, &got);
  }
}
