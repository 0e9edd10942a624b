// A function that does as its first argument says.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <wasi/api.h>

extern char **environ;
static char block[1 << 16];

static int is(char **argv, const char *mode) { return strcmp(argv[1], mode) == 0; }

static int descend(volatile int depth) { return descend(depth + 1) + descend(depth + 2); }

int main(int argc, char **argv) {
  ssize_t n;
  if (is(argv, "args")) {
    for (int i = 0; i < argc; i++) printf("[%s]", argv[i]);
  } else if (is(argv, "cat") || is(argv, "fussy")) {
    while ((n = read(0, block, sizeof block)) > 0) {
      if (is(argv, "fussy") && memchr(block, '!', n)) return fputs("no shouting", stderr), 4;
      write(1, block, n);
    }
  } else if (is(argv, "head")) {
    write(1, block, read(0, block, 5));
  } else if (is(argv, "look")) {
    __wasi_prestat_t directory;
    __wasi_fd_t accepted;
    unsigned char random[2];
    printf("%d %d %d %d", open("/etc/passwd", O_RDONLY), __wasi_fd_prestat_get(3, &directory) != 0, __wasi_sock_accept(3, 0, &accepted) != 0, environ[0] == NULL);
    printf(" %lld %d %d", (long long)time(NULL), __wasi_random_get(random, 2), random[0] << 8 | random[1]);
  } else if (is(argv, "exit")) {
    puts("half of it");
    fflush(stdout);
    fputs("\033[2Jbad luck\n", stderr);
    return 3;
  } else if (is(argv, "trap")) {
    __builtin_trap();
  } else if (is(argv, "stack")) {
    return descend(0);
  } else if (is(argv, "loop")) {
    for (volatile int i = 0;; i++) {}
  } else if (is(argv, "sleep")) {
    for (;;) sleep(1000);
  } else if (is(argv, "memory")) {
    for (char *volatile more; (more = malloc(1 << 20));) memset(more, 1, 1 << 20);
    abort();
  } else {
    for (;;) write(is(argv, "flood") ? 1 : 2, block, sizeof block);
  }
  return 0;
}
