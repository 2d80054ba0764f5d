// The counting primitive for CUDA, by AND and popcount. kernels.py launches these kernels, and plan.py divides
// their work. dsel/_kernel/backend.py defines the primitive and f, and words.py says how rows become bits of words.
//
// A bit plane has a bit for each row, which is set if the row has one level of one column. A mask is the same for one
// value of a member of a batch. Both are stored as (words, levels or values, width), where the width runs over the
// columns or the members. Level 0 has no plane, because its counts follow by subtraction.
//
// A range is some neighbouring words that are counted together: a cell if the members are shuffles, and otherwise one
// class of a cell. A thread counts a tile of four members by four columns. So two loads of 16 bytes feed 16 popcounts.
//
// No thread shares memory or waits for another, and threads add only whole numbers to the same place. So the order in
// which they run changes nothing. A C++ compiler can run the grid as plain loops, and the tests do.

enum Role { DRAWS, SHUFFLES, COLUMNS };  // as BatchRole
constexpr int WORD_BITS = 32;
constexpr int WARP_SIZE = 32;
constexpr int TILE_SIZE = 4;
constexpr int NO_LEVEL = -1;  // the code of a bit that is padding
typedef long long int64;

// Go through the members m and the columns c of a tile. The loops are unrolled, so that tiles stay in registers.
#define FOR_TILE \
    _Pragma("unroll") for (int m = 0; m < TILE_SIZE; m++) _Pragma("unroll") for (int c = 0; c < TILE_SIZE; c++)

template <typename Number>
struct Tile {
    Number of[TILE_SIZE][TILE_SIZE] = {};  // (members, columns)
};

// The words or the counts of four neighbouring columns or members. They are loaded by a single instruction.
struct alignas(16) Four {
    unsigned of[TILE_SIZE];
};

// What one thread sees of an array (words or ranges, levels or values, width): its own four columns or members.
struct Strip {
    const Four* start;
    int n_levels, n_tiles;

    __device__ Strip(const unsigned* array, int tile, int n_levels, int width)
        : start((const Four*)array + tile), n_levels(n_levels), n_tiles(width / TILE_SIZE) {}

    __device__ Four at(int64 index, int level) const { return start[(index * n_levels + level) * n_tiles]; }
};

// The work of one thread: a column or a tile of them, and one of the tasks that the kernel has for each.
struct Work {
    int column, task;
};

// A warp has neighbouring columns and a single task. The task varies fastest from warp to warp, so that the warps which
// run together read the same planes. The last threads may get a column beyond the width.
__device__ inline Work work_of_thread(int n_tasks) {
    const int64 warp = ((int64)blockIdx.x * blockDim.x + threadIdx.x) / WARP_SIZE;
    return {(int)(warp / n_tasks * WARP_SIZE + threadIdx.x % WARP_SIZE), (int)(warp % n_tasks)};
}

// Turn codes into planes, or members into masks, and count the bits of each. A task is a word.
//   codes          (rows, row_length), of which n_columns are used from first_column on
//   row_order      the row at each position, if is_reordered; otherwise the rows are in the order of the cells already
//   word_starts    (n_words) the position of each word's first row
//   word_lengths   (n_words) how many of its bits stand for rows
//   range_of_word  (n_words) the totals that it adds to
//   planes         (n_words, n_levels, width), the output for the levels from first_level on
//   totals         (ranges, n_levels, width), zeros that are added to
// The columns beyond n_columns have level 0 in every row.
extern "C" __global__ void pack(
    const unsigned char* codes, const int* row_order, const int* word_starts, const int* word_lengths,
    const int* range_of_word, unsigned* planes, unsigned* totals,
    int row_length, int first_column, int n_columns, int width, int n_words, int first_level, int n_levels,
    int is_reordered
) {
    const auto [column, word] = work_of_thread(n_words);
    if (column >= width) return;
    const int start = word_starts[word];
    const int length = word_lengths[word];

    int code[WORD_BITS];
#pragma unroll
    for (int bit = 0; bit < WORD_BITS; bit++) {
        code[bit] = bit < length ? 0 : NO_LEVEL;
        if (bit < length && column < n_columns) {
            const int64 row = is_reordered ? row_order[start + bit] : start + bit;
            code[bit] = codes[row * row_length + first_column + column];
        }
    }
    for (int level = 0; level < n_levels; level++) {
        unsigned plane = 0;
#pragma unroll
        for (int bit = 0; bit < WORD_BITS; bit++) plane |= (unsigned)(code[bit] == first_level + level) << bit;
        planes[((int64)word * n_levels + level) * width + column] = plane;
        atomicAdd(totals + ((int64)range_of_word[word] * n_levels + level) * width + column, (unsigned)__popc(plane));
    }
}

// Count the rows that have both a level and a value, in the words from begin to end.
__device__ inline Tile<int> count_words(Strip planes, int level, Strip masks, int value, int begin, int end) {
    Tile<int> counts;
    for (int word = begin; word < end; word++) {
        const Four plane = planes.at(word, level);
        const Four mask = masks.at(word, value);
        FOR_TILE counts.of[m][c] += __popc(plane.of[c] & mask.of[m]);
    }
    return counts;
}

// Count every level against every value in some pieces of ranges. This is how many threads share one long range.
// A task is a piece and a tile of members.
//   pieces  (n_pieces, 3) the first word of each, the word after its last, and the table that it adds to
//   tables  (tables, n_values, n_levels, n_members, width), zeros that are added to
extern "C" __global__ void count_pieces(
    const unsigned* all_planes, const unsigned* all_masks, const int* pieces, int* tables,
    int width, int n_levels, int n_members, int n_values, int n_pieces
) {
    const int n_member_tiles = n_members / TILE_SIZE;
    const auto [column_tile, task] = work_of_thread(n_pieces * n_member_tiles);
    if (column_tile >= width / TILE_SIZE) return;
    const int member_tile = task % n_member_tiles;
    const int* piece = pieces + 3 * (task / n_member_tiles);
    const Strip planes(all_planes, column_tile, n_levels, width);
    const Strip masks(all_masks, member_tile, n_values, n_members);

    for (int value = 0; value < n_values; value++) {
        for (int level = 0; level < n_levels; level++) {
            const Tile<int> counts = count_words(planes, level, masks, value, piece[0], piece[1]);
            const int64 line = (((int64)piece[2] * n_values + value) * n_levels + level) * n_members;
            int* corner = tables + (line + member_tile * TILE_SIZE) * width + column_tile * TILE_SIZE;
            FOR_TILE atomicAdd(corner + (int64)m * width + c, counts.of[m][c]);
        }
    }
}

// One thread of sum_f, at one cell.
struct CellCounter {
    Strip planes, masks;
    Strip level_totals;  // (cells, levels) the rows of each cell that have a level
    Strip value_totals;  // (ranges, values) the rows of each range that have a value
    Strip long_tables;   // what count_pieces has counted, as (ranges x values x levels, members) for these columns
    const int* first_word;
    const int64* f;
    int first_member;
    int cell, cell_size;
    bool is_long;  // whether the cell is in long_tables
    Tile<int64> sums;

    // Count the rows that have both a level and a value, in the ranges from begin to end.
    __device__ Tile<int> count(int level, int value, int64 begin, int64 end) const {
        if (!is_long) return count_words(planes, level, masks, value, first_word[begin], first_word[end]);
        Tile<int> counts;
        for (int64 range = begin; range < end; range++) {
            const int64 table = (range * masks.n_levels + value) * planes.n_levels + level;
            FOR_TILE counts.of[m][c] += long_tables.at(table, first_member + m).of[c];
        }
        return counts;
    }

    // Add F for each level, with two classes. Only the levels after 0 are counted, and of a shuffle only class 1.
    // For a genotype, two counts then give all six.
    __device__ void add_two_classes(int value, bool are_shuffles) {
        const int64 range_of_1 = are_shuffles ? cell : 2 * (int64)cell + 1;
        const Four size_of_1 = value_totals.at(range_of_1, value);
        const Four size_of_0 = are_shuffles ? size_of_1 : value_totals.at(range_of_1 - 1, value);
        Tile<int> rest_of_0, rest_of_1;  // what is left for level 0
        FOR_TILE {
            rest_of_0.of[m][c] = are_shuffles ? cell_size - size_of_1.of[m] : size_of_0.of[m];
            rest_of_1.of[m][c] = size_of_1.of[m];
        }
        for (int level = 0; level < planes.n_levels; level++) {
            const Tile<int> in_1 = count(level, value, range_of_1, range_of_1 + 1);
            Tile<int> in_0;
            if (are_shuffles) {
                const Four in_level = level_totals.at(cell, level);
                FOR_TILE in_0.of[m][c] = in_level.of[c] - in_1.of[m][c];
            } else {
                in_0 = count(level, value, range_of_1 - 1, range_of_1);
            }
            add_entropy(in_0, in_1);
            FOR_TILE {
                rest_of_0.of[m][c] -= in_0.of[m][c];
                rest_of_1.of[m][c] -= in_1.of[m][c];
            }
        }
        add_entropy(rest_of_0, rest_of_1);
    }

    __device__ void add_entropy(const Tile<int>& in_0, const Tile<int>& in_1) {
        FOR_TILE sums.of[m][c] += f[in_0.of[m][c] + in_1.of[m][c]] - f[in_0.of[m][c]] - f[in_1.of[m][c]];
    }

    // With more classes, F is added in two parts: f of the rows of each level, less f of those of each level and class.
    // This adds either, by its sign, for the rows that have a value in the ranges from begin to end.
    __device__ void add_f_of_levels(int sign, int value, int64 begin, int64 end) {
        Tile<int> rest;  // what is left for level 0
        bool has_rows = false;
        for (int64 range = begin; range < end; range++) {
            const Four size = value_totals.at(range, value);
            FOR_TILE {
                rest.of[m][c] += size.of[m];
                has_rows |= size.of[m] > 0;
            }
        }
        if (!has_rows) return;  // most cells lack most of many classes
        for (int level = 0; level < planes.n_levels; level++) {
            const Tile<int> in_level = count(level, value, begin, end);
            FOR_TILE {
                sums.of[m][c] += sign * f[in_level.of[m][c]];
                rest.of[m][c] -= in_level.of[m][c];
            }
        }
        FOR_TILE sums.of[m][c] += sign * f[rest.of[m][c]];
    }

    // No shuffle changes the rows of a level, so their part of F needs no counting.
    __device__ void add_f_of_level_totals() {
        Tile<int> in_later_levels;
        for (int level = 0; level < planes.n_levels; level++) {
            const Four in_level = level_totals.at(cell, level);
            FOR_TILE {
                sums.of[m][c] += f[in_level.of[c]];
                in_later_levels.of[m][c] += in_level.of[c];
            }
        }
        FOR_TILE sums.of[m][c] += f[cell_size - in_later_levels.of[m][c]];
    }

    // Add F for all parts of the cell. A draw has one mask, for the rows that it holds. A further column splits the
    // cell by each of its values. The values of a shuffle are the classes.
    __device__ void add_cell(int n_classes, bool are_shuffles) {
        if (are_shuffles && n_classes > 2) add_f_of_level_totals();
        const int64 first_range = (int64)cell * n_classes;
        for (int value = 0; value < masks.n_levels; value++) {
            if (n_classes == 2) {
                add_two_classes(value, are_shuffles);
            } else if (are_shuffles) {
                add_f_of_levels(-1, value, cell, cell + 1);
            } else {
                add_f_of_levels(+1, value, first_range, first_range + n_classes);
                for (int label = 0; label < n_classes; label++) {
                    add_f_of_levels(-1, value, first_range + label, first_range + label + 1);
                }
            }
        }
    }
};

// Sum F over the parts into which each column splits the cells. A task is a group of cells and a tile of members.
//   level_totals, value_totals  from pack
//   long_tables                 from count_pieces, for each range of the first n_long_cells
//   first_word                  (ranges + 1) the first word of each range
//   first_cell                  (n_groups + 1) the first cell of each group
//   f                           of each count, in fixed point
//   all_sums                    (n_members, width), zeros that are added to
extern "C" __global__ void sum_f(
    const unsigned* all_planes, const unsigned* all_masks, const unsigned* level_totals, const unsigned* value_totals,
    const int* long_tables, const int* first_word, const int* first_cell, const int* cell_sizes, const int64* f,
    int64* all_sums,
    int width, int n_levels, int n_members, int n_values, int n_groups, int n_long_cells, int n_classes, int role
) {
    const int n_member_tiles = n_members / TILE_SIZE;
    const auto [column_tile, task] = work_of_thread(n_groups * n_member_tiles);
    if (column_tile >= width / TILE_SIZE) return;
    const int member_tile = task % n_member_tiles;
    const int group = task / n_member_tiles;

    CellCounter counter{
        Strip(all_planes, column_tile, n_levels, width),
        Strip(all_masks, member_tile, n_values, n_members),
        Strip(level_totals, column_tile, n_levels, width),
        Strip(value_totals, member_tile, n_values, n_members),
        Strip((const unsigned*)long_tables, column_tile, n_members, width),
        first_word,
        f,
        member_tile * TILE_SIZE,
    };
    for (int cell = first_cell[group]; cell < first_cell[group + 1]; cell++) {
        counter.cell = cell;
        counter.cell_size = cell_sizes[cell];
        counter.is_long = cell < n_long_cells;
        counter.add_cell(n_classes, role == SHUFFLES);
    }

    // CUDA adds only unsigned numbers of 64 bits atomically. They wrap around, so the signed sums come out right.
    int64* corner = all_sums + (int64)counter.first_member * width + column_tile * TILE_SIZE;
    FOR_TILE atomicAdd((unsigned long long*)corner + (int64)m * width + c, (unsigned long long)counter.sums.of[m][c]);
}

// Sum a and a (N - a) over the cells, each times its weight, where a of a cell's N rows have a level.
// A task is a group of cells_per_group cells, a class and a level. Here level 0 has its place.
//   level_totals  (n_cells, n_levels, width) from pack
//   weights       (2, n_cells, n_classes), for the mean and for the variance
//   moments       (n_groups, 2, n_classes, 1 + n_levels, width), the output
extern "C" __global__ void pool_moments(
    const unsigned* level_totals, const int* cell_sizes, const float* weights, float* moments,
    int width, int n_levels, int n_cells, int n_classes, int n_groups, int cells_per_group
) {
    const int tasks_per_group = n_classes * (1 + n_levels);
    const auto [column, task] = work_of_thread(n_groups * tasks_per_group);
    if (column >= width) return;
    const int group = task / tasks_per_group;
    const int class_and_level = task % tasks_per_group;
    const int label = class_and_level / (1 + n_levels);
    const int level = class_and_level % (1 + n_levels);
    const float* mean_weights = weights + label;
    const float* variance_weights = mean_weights + (int64)n_cells * n_classes;

    // A float would lose the later terms of a million cells.
    double mean = 0;
    double variance = 0;
    for (int64 cell = group * cells_per_group; cell < n_cells && cell < (group + 1) * cells_per_group; cell++) {
        const unsigned* totals = level_totals + cell * n_levels * width + column;
        int in_level = cell_sizes[cell];
        if (level > 0) in_level = totals[(int64)(level - 1) * width];
        else for (int other = 0; other < n_levels; other++) in_level -= totals[(int64)other * width];
        mean += mean_weights[cell * n_classes] * in_level;
        variance += variance_weights[cell * n_classes] * in_level * (cell_sizes[cell] - in_level);
    }
    const int64 line = (int64)group * 2 * tasks_per_group + class_and_level;
    moments[line * width + column] = mean;
    moments[(line + tasks_per_group) * width + column] = variance;
}
