// The yardstick for the Heisenberg model: the textbook stochastic series expansion with operator loops, for spins 1/2
// on the square lattice. It stands for the short code that most groups write for themselves.
//
// usage: loop_code L BETA THERMALIZATION BINS SWEEPS_PER_BIN SEED
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

using std::vector;

static uint64_t state = 88172645463325252ull;
static inline uint32_t bits() { return (state = state * 6364136223846793005ull + 1442695040888963407ull) >> 32; }
static inline double uniform() { return bits() * 0x1p-32; }
static double seconds_since(clock_t begin) { return double(clock() - begin) / CLOCKS_PER_SEC; }

const int OBSERVABLES = 5;
const char *NAMES[] = {"energy", "staggered_structure_factor", "staggered_susceptibility", "susceptibility", "stiffness"};

int main(int, char **argv) {
  const int L = atoi(argv[1]), N = L * L, B = 2 * N;
  const int thermalization = atoi(argv[3]), bins = atoi(argv[4]), sweeps = atoi(argv[5]);
  const double beta = atof(argv[2]), rate = beta * B / 2;
  state += 0x9E3779B97F4A7C15ull * atoi(argv[6]);

  vector<int> end(2 * B), spin(N), sign(N), first(N), last(N), link;
  vector<int> ops(16, -1);  // an operator is twice its bond, plus 1 if it is off-diagonal; -1 is the identity
  for (int s = 0; s < N; s++) {
    int x = s % L, y = s / L;
    end[4 * s] = end[4 * s + 2] = s, end[4 * s + 1] = y * L + (x + 1) % L, end[4 * s + 3] = (y + 1) % L * L + x;
    spin[s] = sign[s] = (x + y) % 2 ? -1 : 1;
  }
  int n = 0;
  double row[OBSERVABLES];

  auto sweep = [&] {
    const int M = ops.size();
    long staggered = 0, total = 0, wind[2] = {0, 0};
    double sum = 0, squares = 0;
    for (int s = 0; s < N; s++) staggered += sign[s] * spin[s], total += spin[s], first[s] = last[s] = -1;
    link.resize(4 * M);

    // The diagonal update, which also measures and links the legs.
    for (int p = 0; p < M; p++) {
      int op = ops[p];
      if (op < 0) {
        int b = uint64_t(bits()) * B >> 32;
        if (spin[end[2 * b]] != spin[end[2 * b + 1]] && (rate >= M - n || uniform() * (M - n) < rate)) op = 2 * b, n++;
      } else if (!(op & 1)) {
        if (uniform() * rate < M - n + 1) op = -1, n--;
      } else {
        int a = end[op - 1];
        spin[a] *= -1, spin[end[op]] *= -1;
        staggered += 4 * sign[a] * spin[a], wind[op >> 1 & 1] += spin[a];
      }
      ops[p] = op, sum += staggered, squares += double(staggered) * staggered;
      if (op < 0) {
        link[4 * p] = link[4 * p + 2] = -1;
        continue;
      }
      for (int side = 0; side < 2; side++) {
        int s = end[(op & ~1) + side], leg = 4 * p + side;
        if (last[s] < 0) first[s] = leg;
        else link[leg] = last[s], link[last[s]] = leg;
        last[s] = leg + 2;
      }
    }
    for (int s = 0; s < N; s++)
      if (first[s] >= 0) link[first[s]] = last[s], link[last[s]] = first[s];

    // Each loop flips with chance 1/2. Its links become -1, or -2 if it flips.
    for (int start = 0; start < 4 * M; start += 2) {
      if (link[start] < 0) continue;
      int flip = bits() >> 31, leg = start;
      do {
        ops[leg >> 2] ^= flip;
        int next = link[leg ^ 1];
        link[leg] = link[leg ^ 1] = -1 - flip, leg = next;
      } while (leg != start);
    }
    for (int s = 0; s < N; s++)
      if (first[s] < 0 ? bits() >> 31 : link[first[s]] == -2) spin[s] *= -1;

    row[0] = 0.5 - n / (beta * N);
    row[1] = squares / M / (4 * N);
    row[2] = beta * (sum * sum + squares) / (4.0 * N * M * (M + 1.0));
    row[3] = beta * total * total / (4.0 * N);
    row[4] = (double(wind[0]) * wind[0] + double(wind[1]) * wind[1]) / (2 * beta * N);
  };

  clock_t begin = clock();
  for (int i = 0; i < thermalization; i++) {
    sweep();
    if (n + n / 3 > int(ops.size())) ops.resize(n + n / 3 + 8, -1);
  }
  printf("{\"thermalizing\": %g", seconds_since(begin));

  double sum[OBSERVABLES] = {}, squares[OBSERVABLES] = {};
  begin = clock();
  for (int bin = 0; bin < bins; bin++) {
    double mean[OBSERVABLES] = {};
    for (int i = 0; i < sweeps; i++) {
      sweep();
      for (int k = 0; k < OBSERVABLES; k++) mean[k] += row[k] / sweeps;
    }
    for (int k = 0; k < OBSERVABLES; k++) sum[k] += mean[k] / bins, squares[k] += mean[k] * mean[k] / bins;
  }
  printf(", \"seconds\": %g", seconds_since(begin));
  for (int k = 0; k < OBSERVABLES; k++) {
    double error = sqrt(fmax(squares[k] - sum[k] * sum[k], 0) / (bins - 1));
    printf(",\n \"%s\": {\"mean\": %.9g, \"error\": %.3g}", NAMES[k], sum[k], error);
  }
  puts("}");
}
