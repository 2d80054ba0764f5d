// The shuffles of a large table for CUDA. dealer.py launches these kernels. They give exactly the shuffles that
// dsel/_kernel/dealing.py defines, and that file explains both ways to make them.
//
// As in counting.cu, the order in which the threads run changes nothing.

typedef long long int64;
typedef unsigned long long uint64;

// These four must be as in dealing.py.
constexpr int BYTES_PER_WORD = 8;
constexpr int TRY_BITS = 32;
constexpr int CELL_SHIFT = 40;
constexpr uint64 RANDOM_BITS = 0xFFFFFFFF00ULL;

// Give the random word at an index of a seed's sequence (SplitMix64).
__device__ inline uint64 random_word(uint64 seed, uint64 index) {
    uint64 word = seed + index * 0x9E3779B97F4A7C15ULL;
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ULL;
    word = (word ^ (word >> 27)) * 0x94D049BB133111EBULL;
    return word ^ (word >> 31);
}

__device__ inline int64 index_of_thread() { return (int64)blockIdx.x * blockDim.x + threadIdx.x; }

// Give each row a label by a random byte. A thread has one member and rows_per_thread rows, which is a multiple of
// BYTES_PER_WORD. Member 0 is the labels as observed, and member i is the shuffle of seed i - 1.
//   thresholds  (cells, n_labels - 1) a row's label is the number of these that its byte reaches
//   members     (n_rows, n_members), the output
//   surplus     (cells, n_labels, n_members) minus the rows that each label should have. Those it gets are added
extern "C" __global__ void toss(
    const uint64* seeds, const unsigned char* labels, const int* cell_of_row, const int* thresholds,
    unsigned char* members, int* surplus,
    int n_rows, int n_members, int n_labels, int rows_per_thread
) {
    const int member = index_of_thread() % n_members;
    const int64 first_row = index_of_thread() / n_members * rows_per_thread;
    const int64 end_row = first_row + rows_per_thread < n_rows ? first_row + rows_per_thread : n_rows;

    uint64 word = 0;
    for (int64 row = first_row; row < end_row; row++) {
        int label = labels[row];
        if (member > 0) {
            if (row % BYTES_PER_WORD == 0) word = random_word(seeds[member - 1], row / BYTES_PER_WORD);
            const int byte = (word >> (8 * (row % BYTES_PER_WORD))) & 0xFF;
            const int* of_cell = thresholds + (int64)cell_of_row[row] * (n_labels - 1);
            label = 0;
            for (int other = 0; other < n_labels - 1; other++) label += byte >= of_cell[other];
        }
        members[row * n_members + member] = label;
    }

    // Neighbouring rows mostly share their cell, so each label takes a single atomic addition for all of them.
    for (int label = 0; label < n_labels; label++) {
        int count = 0;
        for (int64 row = first_row; row < end_row; row++) {
            count += members[row * n_members + member] == label;
            if (row + 1 < end_row && cell_of_row[row + 1] == cell_of_row[row]) continue;
            atomicAdd(surplus + ((int64)cell_of_row[row] * n_labels + label) * n_members + member, count);
            count = 0;
        }
    }
}

// Try random rows of a cell until its counts are right. A row whose label is in surplus gets the lowest label that is
// short of rows. A thread has one member and one cell.
//   cell_starts  (n_cells + 1) the first row of each cell
extern "C" __global__ void mend(
    const uint64* seeds, const int* cell_starts, unsigned char* members, int* all_surplus,
    int n_cells, int n_members, int n_labels
) {
    const int member = index_of_thread() % n_members;
    const int64 cell = index_of_thread() / n_members;
    if (cell >= n_cells || member == 0) return;
    const int size = cell_starts[cell + 1] - cell_starts[cell];
    int* surplus = all_surplus + cell * n_labels * n_members + member;

    uint64 index = (uint64)(cell + 1) << TRY_BITS;
    for (int short_label = 0; short_label < n_labels; short_label++) {
        while (surplus[(int64)short_label * n_members] < 0) {
            const int64 row = cell_starts[cell] + random_word(seeds[member - 1], index++) % size;
            unsigned char& label = members[row * n_members + member];
            if (surplus[(int64)label * n_members] <= 0) continue;
            surplus[(int64)label * n_members]--;
            surplus[(int64)short_label * n_members]++;
            label = short_label;
        }
    }
}

// Make the keys by which some shuffles are sorted. The cells of one shuffle are numbered on from those of the one
// before, so that a single sort serves them all. A thread has one key.
//   keys  (n_shuffles, n_rows), the output
extern "C" __global__ void make_keys(
    const uint64* seeds, const unsigned char* labels, const int* cell_of_row, uint64* keys,
    int n_rows, int n_cells, int first_shuffle, int n_shuffles
) {
    const int64 row = index_of_thread() % n_rows;
    const int64 shuffle = index_of_thread() / n_rows;
    if (shuffle >= n_shuffles) return;
    const uint64 cell = shuffle * n_cells + cell_of_row[row];
    const uint64 random_bits = random_word(seeds[first_shuffle + shuffle], row) & RANDOM_BITS;
    keys[index_of_thread()] = cell << CELL_SHIFT | random_bits | labels[row];
}
