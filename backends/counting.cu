// The counting primitive for CUDA. A thread owns a column, so neighbouring threads read neighbouring words.
// No thread shares memory or waits for another: a C++ compiler can run the grid as plain loops, and the tests do.
// A plane holds a bit for each row that has one level of a column; a mask is the same for a member of a batch.

enum Role { DRAWS, SHUFFLES, COLUMNS };
constexpr int BITS = 32;
constexpr int AT_ONCE = 4;  // members in a thread, which share each read of a plane
typedef long long wide;

// Each block of threads is a stretch of columns and one "other" index. That varies fastest, so that the blocks
// which run together read the same planes.
__device__ inline bool locate(int width, int n_others, int& column, int& other) {
    other = blockIdx.x % n_others;
    column = blockIdx.x / n_others * blockDim.x + threadIdx.x;
    return column < width;
}

// codes (rows, n_columns) and rows (n_words, BITS), with -1 for padding, to planes (n_words, n_levels, width).
// Columns beyond n_columns are constant.
extern "C" __global__ void pack(
    const unsigned char* codes, const int* rows, unsigned* planes, int n_columns, int width, int n_words, int n_levels
) {
    int column, word;
    if (!locate(width, n_words, column, word)) return;
    int code[BITS];
#pragma unroll
    for (int bit = 0; bit < BITS; bit++) {
        const int row = rows[(wide)word * BITS + bit];
        code[bit] = row < 0 ? -1 : column < n_columns ? codes[(wide)row * n_columns + column] : 0;
    }
    for (int level = 0; level < n_levels; level++) {
        unsigned plane = 0;
#pragma unroll
        for (int bit = 0; bit < BITS; bit++) plane |= (unsigned)(code[bit] == level) << bit;
        planes[((wide)word * n_levels + level) * width + column] = plane;
    }
}

// One column's planes, or those of AT_ONCE members, seen from the first of them.
struct Planes {
    const unsigned* start;
    int n_levels, width;
    __device__ const unsigned* at(int word, int level) const { return start + ((wide)word * n_levels + level) * width; }
};

__device__ inline int rows_in(Planes planes, int level, int begin, int end) {
    int n = 0;
    for (int word = begin; word < end; word++) n += __popc(*planes.at(word, level));
    return n;
}

__device__ inline void common_rows(Planes planes, int level, Planes masks, int value, int begin, int end, int* n) {
#pragma unroll
    for (int i = 0; i < AT_ONCE; i++) n[i] = 0;
    for (int word = begin; word < end; word++) {
        const unsigned plane = *planes.at(word, level), *mask = masks.at(word, value);
#pragma unroll
        for (int i = 0; i < AT_ONCE; i++) n[i] += __popc(plane & mask[i]);
    }
}

// sums (n_members, width): over cells and levels, f of the rows less f of those in each class.
// first (n_cells x n_classes + 1) is the first word of each class of each cell. n_members is a multiple of AT_ONCE.
extern "C" __global__ void sum_f(
    const unsigned* all_planes, const unsigned* all_masks, const int* first, const wide* f, wide* sums,
    int width, int n_levels, int n_members, int n_values, int n_cells, int n_classes, int role
) {
    int column, group;
    if (!locate(width, n_members / AT_ONCE, column, group)) return;
    const Planes planes{all_planes + column, n_levels, width}, masks{all_masks + group * AT_ONCE, n_values, n_members};
    // A draw counts the rows of its value 1, and a column those of each value. A shuffle's value is the class.
    const int first_part = role == DRAWS, end_part = role == SHUFFLES ? 1 : n_values;
    wide sum[AT_ONCE] = {};
    for (int cell = 0; cell < n_cells; cell++) {
        const int* own = first + (wide)cell * n_classes;
        for (int level = 0; level < n_levels; level++) {
            for (int part = first_part; part < end_part; part++) {
                int rows[AT_ONCE] = {}, n[AT_ONCE];
                for (int c = 0; c < n_classes; c++) {
                    if (own[c] == own[c + 1]) continue;
                    if (role == SHUFFLES) common_rows(planes, level, masks, c, own[0], own[n_classes], n);
                    else common_rows(planes, level, masks, part, own[c], own[c + 1], n);
#pragma unroll
                    for (int i = 0; i < AT_ONCE; i++) {
                        rows[i] += n[i];
                        sum[i] -= f[n[i]];
                    }
                }
#pragma unroll
                for (int i = 0; i < AT_ONCE; i++) sum[i] += f[rows[i]];
            }
        }
    }
#pragma unroll
    for (int i = 0; i < AT_ONCE; i++) sums[(wide)(group * AT_ONCE + i) * width + column] = sum[i];
}

// counts (n_classes - 1, n_levels - 1, n_members, width) over all words, without class 0 and level 0.
extern "C" __global__ void pool_counts(
    const unsigned* all_planes, const unsigned* all_masks, float* counts,
    int width, int n_levels, int n_members, int n_classes, int n_words
) {
    int column, group, n[AT_ONCE];
    if (!locate(width, n_members / AT_ONCE, column, group)) return;
    const Planes planes{all_planes + column, n_levels, width}, masks{all_masks + group * AT_ONCE, n_classes, n_members};
    for (int c = 1; c < n_classes; c++) {
        for (int level = 1; level < n_levels; level++) {
            common_rows(planes, level, masks, c, 0, n_words, n);
            const wide member = ((wide)(c - 1) * (n_levels - 1) + level - 1) * n_members + group * AT_ONCE;
#pragma unroll
            for (int i = 0; i < AT_ONCE; i++) counts[(member + i) * width + column] = n[i];
        }
    }
}

// moments (2, n_classes, n_levels, width): a and a (N - a), times weights (2, n_cells, n_classes), over the cells.
extern "C" __global__ void pool_moments(
    const unsigned* all_planes, const int* first, const int* n_rows, const float* weights, float* moments,
    int width, int n_levels, int n_cells, int n_classes
) {
    int column, entry;
    if (!locate(width, n_classes * n_levels, column, entry)) return;
    const Planes planes{all_planes + column, n_levels, width};
    double mean = 0, variance = 0;  // float would lose the later of a million cells
    for (int cell = 0; cell < n_cells; cell++) {
        const wide at = (wide)cell * n_classes;
        const float a = rows_in(planes, entry % n_levels, first[at], first[at + n_classes]);
        mean += weights[at + entry / n_levels] * a;
        variance += weights[(wide)n_cells * n_classes + at + entry / n_levels] * a * (n_rows[cell] - a);
    }
    moments[(wide)entry * width + column] = mean;
    moments[(wide)(n_classes * n_levels + entry) * width + column] = variance;
}
