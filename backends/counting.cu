// The counting primitive for CUDA, by AND and popcount. cuda_kernels.py launches these kernels.
// dsel/_kernel/backend.py defines the primitive and f, and words.py says which row each bit of a word stands for.
//
// A bit plane has a bit for each row, which is set if the row has one level of one column. A mask is the same for one
// value of a member of a batch. Both are stored as (words, levels or values, width), where the width runs over the
// columns or the members. A thread owns a column, so neighbouring threads read neighbouring words.
//
// No thread shares memory or waits for another. So a C++ compiler can run the grid as plain loops, and the tests do.

enum Role { DRAWS, SHUFFLES, COLUMNS };  // as BatchRole
constexpr int WORD_BITS = 32;
constexpr int MEMBERS_PER_THREAD = 4;  // they share each read of a plane
constexpr int NO_LEVEL = -1;           // the code of a bit that is padding
typedef long long int64;

// The work of one thread: a column, and one of the tasks that the kernel has for each column.
struct Work {
    int column, task;
};

// A thread block has neighbouring columns and a single task. The task varies fastest from block to block, so that
// the blocks which run together read the same planes. The last threads may get a column beyond the width.
__device__ inline Work work_of_thread(int n_tasks) {
    const int first_column = blockIdx.x / n_tasks * blockDim.x;
    return {first_column + (int)threadIdx.x, (int)(blockIdx.x % n_tasks)};
}

// The planes of one column, or the masks of a thread's members, which lie side by side.
struct Planes {
    const unsigned* start;  // word 0 of level 0
    int n_levels, width;

    __device__ const unsigned* at(int word, int level) const {
        return start + ((int64)word * n_levels + level) * width;
    }
};

// Count the rows that have a level, in the words from begin to end.
__device__ inline int count_level(Planes planes, int level, int begin, int end) {
    int count = 0;
    for (int word = begin; word < end; word++) count += __popc(*planes.at(word, level));
    return count;
}

// For each of a thread's members, count the rows that have both a level and a value, in the words from begin to end.
__device__ inline void count_joint(Planes planes, int level, Planes masks, int value, int begin, int end, int* counts) {
#pragma unroll
    for (int i = 0; i < MEMBERS_PER_THREAD; i++) counts[i] = 0;
    for (int word = begin; word < end; word++) {
        const unsigned plane = *planes.at(word, level);
        const unsigned* mask = masks.at(word, value);
#pragma unroll
        for (int i = 0; i < MEMBERS_PER_THREAD; i++) counts[i] += __popc(plane & mask[i]);
    }
}

// For each of a thread's members, add F = f(rows) - sum over the classes of f(rows in the class). The rows are those
// of one cell that have a level and, unless the members are shuffles, a value.
// first_word points to the first word of each of the cell's classes, followed by the end of the last.
__device__ inline void add_entropy(
    Planes planes, int level, Planes masks, int value, const int* first_word, int n_classes, int role, const int64* f,
    int64* sums
) {
    int n_rows[MEMBERS_PER_THREAD] = {};
    int in_class[MEMBERS_PER_THREAD];
    for (int label = 0; label < n_classes; label++) {
        if (first_word[label] == first_word[label + 1]) continue;  // the cell has no row of this class
        if (role == SHUFFLES) {  // the class is the member's value, anywhere in the cell
            count_joint(planes, level, masks, label, first_word[0], first_word[n_classes], in_class);
        } else {  // the class is a range of words
            count_joint(planes, level, masks, value, first_word[label], first_word[label + 1], in_class);
        }
#pragma unroll
        for (int i = 0; i < MEMBERS_PER_THREAD; i++) {
            n_rows[i] += in_class[i];
            sums[i] -= f[in_class[i]];
        }
    }
#pragma unroll
    for (int i = 0; i < MEMBERS_PER_THREAD; i++) sums[i] += f[n_rows[i]];
}

// Turn codes into planes, or members into masks. A task is a word.
//   codes       (rows, n_columns)
//   row_of_bit  (n_words, WORD_BITS), negative for padding
//   planes      (n_words, n_levels, width), the output. The columns beyond n_columns have level 0 in every row
extern "C" __global__ void pack(
    const unsigned char* codes, const int* row_of_bit, unsigned* planes,
    int n_columns, int width, int n_words, int n_levels
) {
    const auto [column, word] = work_of_thread(n_words);
    if (column >= width) return;

    int code[WORD_BITS];
#pragma unroll
    for (int bit = 0; bit < WORD_BITS; bit++) {
        const int row = row_of_bit[(int64)word * WORD_BITS + bit];
        if (row < 0) code[bit] = NO_LEVEL;
        else if (column < n_columns) code[bit] = codes[(int64)row * n_columns + column];
        else code[bit] = 0;
    }
    for (int level = 0; level < n_levels; level++) {
        unsigned plane = 0;
#pragma unroll
        for (int bit = 0; bit < WORD_BITS; bit++) plane |= (unsigned)(code[bit] == level) << bit;
        planes[((int64)word * n_levels + level) * width + column] = plane;
    }
}

// Sum F over the parts into which each column splits the cells. A task is MEMBERS_PER_THREAD members, and n_members
// is a multiple of that.
//   first_word  (n_cells x n_classes + 1) the first word of each class of each cell
//   f           of each count, in fixed point
//   all_sums    (n_members, width), the output
extern "C" __global__ void sum_f(
    const unsigned* all_planes, const unsigned* all_masks, const int* first_word, const int64* f, int64* all_sums,
    int width, int n_levels, int n_members, int n_values, int n_cells, int n_classes, int role
) {
    const auto [column, task] = work_of_thread(n_members / MEMBERS_PER_THREAD);
    if (column >= width) return;
    const int first_member = task * MEMBERS_PER_THREAD;
    const Planes planes{all_planes + column, n_levels, width};
    const Planes masks{all_masks + first_member, n_values, n_members};

    // A further column splits a cell by each of its values. Of a draw, only the rows of value 1 count.
    // A shuffle splits nothing, so its loop over the values runs once.
    const int first_value = role == DRAWS ? 1 : 0;
    const int end_value = role == SHUFFLES ? 1 : n_values;
    int64 sums[MEMBERS_PER_THREAD] = {};
    for (int cell = 0; cell < n_cells; cell++) {
        const int* cell_words = first_word + (int64)cell * n_classes;
        for (int level = 0; level < n_levels; level++) {
            for (int value = first_value; value < end_value; value++) {
                add_entropy(planes, level, masks, value, cell_words, n_classes, role, f, sums);
            }
        }
    }
#pragma unroll
    for (int i = 0; i < MEMBERS_PER_THREAD; i++) all_sums[(int64)(first_member + i) * width + column] = sums[i];
}

// Count the rows of each shuffled class and level, in all mixed cells together. A task is as in sum_f.
//   pooled  (n_classes - 1, n_levels - 1, n_members, width), the output, without class 0 and level 0
extern "C" __global__ void pool_counts(
    const unsigned* all_planes, const unsigned* all_masks, float* pooled,
    int width, int n_levels, int n_members, int n_classes, int n_words
) {
    const auto [column, task] = work_of_thread(n_members / MEMBERS_PER_THREAD);
    if (column >= width) return;
    const int first_member = task * MEMBERS_PER_THREAD;
    const Planes planes{all_planes + column, n_levels, width};
    const Planes masks{all_masks + first_member, n_classes, n_members};

    int counts[MEMBERS_PER_THREAD];
    for (int label = 1; label < n_classes; label++) {
        for (int level = 1; level < n_levels; level++) {
            count_joint(planes, level, masks, label, 0, n_words, counts);
            const int64 class_and_level = (int64)(label - 1) * (n_levels - 1) + (level - 1);
            const int64 first_line = class_and_level * n_members + first_member;
#pragma unroll
            for (int i = 0; i < MEMBERS_PER_THREAD; i++) pooled[(first_line + i) * width + column] = counts[i];
        }
    }
}

// Sum a and a (N - a) over the cells, each times its weight, where a of a cell's N rows have a level.
// A task is one class and one level.
//   cell_sizes  (n_cells)
//   weights     (2, n_cells, n_classes), for the mean and for the variance
//   moments     (2, n_classes, n_levels, width), the output
extern "C" __global__ void pool_moments(
    const unsigned* all_planes, const int* first_word, const int* cell_sizes, const float* weights, float* moments,
    int width, int n_levels, int n_cells, int n_classes
) {
    const int n_tasks = n_classes * n_levels;
    const auto [column, task] = work_of_thread(n_tasks);
    if (column >= width) return;
    const int label = task / n_levels;
    const int level = task % n_levels;
    const Planes planes{all_planes + column, n_levels, width};
    const float* mean_weights = weights;
    const float* variance_weights = weights + (int64)n_cells * n_classes;

    // A float would lose the later terms of a million cells.
    double mean = 0;
    double variance = 0;
    for (int cell = 0; cell < n_cells; cell++) {
        const int64 segment = (int64)cell * n_classes;
        const float in_level = count_level(planes, level, first_word[segment], first_word[segment + n_classes]);
        mean += mean_weights[segment + label] * in_level;
        variance += variance_weights[segment + label] * in_level * (cell_sizes[cell] - in_level);
    }
    moments[(int64)task * width + column] = mean;
    moments[(int64)(n_tasks + task) * width + column] = variance;
}
