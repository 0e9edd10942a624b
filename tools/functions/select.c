// Oasa's data selection: of a sequence of values, a byte each, it keeps those below a bound.
//
//	select 2    keeps the digits 0 and 1
//
// WebAssembly checks each access to memory, so it compares eight bytes at a time and then
// touches only those that it keeps.
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { BLOCK = 1 << 18, STEP = 64 };
static const uint64_t ones = 0x0101010101010101, tops = 0x8080808080808080;
static unsigned char in[BLOCK + STEP], out[BLOCK];

// below has a bit for each of STEP bytes that is less than a bound of at most 127.
static uint64_t below(const unsigned char *bytes, unsigned char bound) {
  uint64_t words[STEP / 8], bits = 0;
  memcpy(words, bytes, STEP);
  for (int i = 0; i < STEP / 8; i++) {
    const uint64_t less = ~(((words[i] | tops) - bound * ones) | words[i]) & tops;
    bits |= (less >> 7) * 0x0102040810204080 >> 56 << 8 * i;
  }
  return bits;
}

int main(int argc, char **argv) {
  if (argc != 2 || strlen(argv[1]) != 1 || argv[1][0] & 0x80) {
    fputs("give one ASCII character: the least that is left out\n", stderr);
    return 2;
  }
  const unsigned char bound = argv[1][0];
  for (ssize_t length; (length = read(0, in, BLOCK)) != 0;) {
    if (length < 0) return 1;
    memset(in + length, 0xFF, STEP);
    unsigned char *end = out;
    for (const unsigned char *at = in; at < in + length; at += STEP) {
      for (uint64_t bits = below(at, bound); bits; bits &= bits - 1) *end++ = at[__builtin_ctzll(bits)];
    }
    for (ssize_t done = 0, written; out + done < end; done += written) {
      if ((written = write(1, out + done, end - out - done)) < 0) return 1;
    }
  }
  return 0;
}
