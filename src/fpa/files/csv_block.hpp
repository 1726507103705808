// Splits a block of CSV text into rows, as Python's csv module does, and converts its plain numbers.
// Any other cell is a word, which Python interprets. Blocks share nothing, so threads may scan several.
#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

namespace csv {

struct Dialect {
  char delimiter, decimal;
  bool wary;        // A number like 1.250, whose point may mark thousands, is a word.
  bool keep_empty;  // A row of empty cells is a row.
  // For each column: a number is a word unless it is whole and can be spelt again as it was typed.
  std::vector<std::uint8_t> exact;
};

struct Word {
  std::size_t row, column, start, size;  // The last two within Block::letters.
  std::uint32_t hash;
};

struct OddRow {
  std::size_t line, start, end;
};

// The rows of the table's width. Rows and lines count from the block's start.
struct Block {
  std::vector<double> values;  // NaN for a word or an empty cell.
  std::vector<std::int64_t> lines;
  std::vector<Word> words;
  std::string letters;
  std::vector<OddRow> odd_rows;      // Those of another width.
  std::size_t n_lines = 0, end = 0;  // Scanning ends early at a row whose quote the block does not close.
  bool saw_mark = false;             // Whether a plain number had the decimal mark.
};

class BlockScanner {
 public:
  BlockScanner(const Dialect& dialect, Block& block)
      : dialect_(dialect),
        block_(block),
        delimiter_(dialect.delimiter),
        other_delimiter_(delimiter_ == ' ' ? '\t' : delimiter_) {}

  // The text must end in a line feed, with a zero byte behind it.
  void scan(const char* first, const char* last) {
    const std::size_t width = dialect_.exact.size();
    std::vector<double> row(width);
    block_.values.reserve((last - first) / 4);
    for (const char* p = first; p < last; block_.end = p - first) {
      const std::size_t words = block_.words.size();
      Shape shape;
      const char* end = scan_row(p, last, row.data(), shape);
      if (end && shape.cells >= width && shape.used <= width && (shape.used || dialect_.keep_empty)) {
        block_.values.insert(block_.values.end(), row.begin(), row.end());
        block_.lines.push_back(static_cast<std::int64_t>(block_.n_lines));
        block_.saw_mark |= shape.saw_mark;
      } else {
        block_.words.resize(words);
        if (!end) return;
        if (shape.used) block_.odd_rows.push_back({block_.n_lines, block_.end, std::size_t(end - first)});
      }
      block_.n_lines += shape.lines;
      p = end;
    }
  }

 private:
  struct Shape {
    std::size_t cells = 0, used = 0, lines = 1;  // `used` leaves out the empty cells at the end.
    bool saw_mark = false;
  };

  // Whole numbers of this length, and their powers of ten, are exact in float64.
  static constexpr int exact_digits = 15;
  static constexpr std::array<double, exact_digits + 1> powers{1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                               1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};

  static bool is_digit(char c) { return static_cast<unsigned char>(c - '0') < 10; }
  static bool is_blank(char c) { return c == ' ' || c == '\t'; }
  bool ends_cell(char c) const { return c == delimiter_ || c == '\n' || c == other_delimiter_; }

  // The row's end, or null if the text ends within quotes.
  const char* scan_row(const char* p, const char* last, double* row, Shape& shape) {
    const std::size_t width = dialect_.exact.size();
    const std::uint8_t* exact = dialect_.exact.data();
    for (;; ++p) {
      while (*p == ' ' || (*p == '\t' && delimiter_ != '\t')) ++p;
      if (delimiter_ == ' ' && *p == '\n' && shape.cells) return p + 1;
      const std::size_t column = shape.cells++;
      double spare = 0;
      double& value = column < width ? row[column] : spare;
      const bool is_exact = column < width && exact[column];
      bool marked = false;
      if (const char* end = read_number(p, is_exact, value, marked); end && ends_cell(*end)) {
        shape.used = shape.cells;
        shape.saw_mark |= marked;
        p = end;
      } else if (!(p = read_cell(p, last, is_exact, value, shape))) {
        return nullptr;
      }
      if (*p == '\n') return p + 1;
    }
  }

  // A cell that is quoted, padded, empty or a word.
  const char* read_cell(const char* p, const char* last, bool exact, double& value, Shape& shape) {
    std::string& letters = block_.letters;
    const std::size_t mark = letters.size();
    if (*p == '"') {
      for (++p; p < last && (p[0] != '"' || p[1] == '"'); p += 1 + (*p == '"')) {
        shape.lines += *p == '\n';
        letters += *p;
      }
      if (p++ == last) return nullptr;
    }
    const char* rest = p;
    while (!ends_cell(*p)) ++p;
    letters.append(rest, p);
    while (letters.size() > mark && is_blank(letters.back())) letters.pop_back();
    std::size_t start = mark;
    while (start < letters.size() && is_blank(letters[start])) ++start;

    bool marked = false;
    if (start < letters.size()) shape.used = shape.cells;
    if (read_number(letters.c_str() + start, exact, value, marked) == letters.c_str() + letters.size()) {
      shape.saw_mark |= marked;
      letters.resize(mark);
      return p;
    }
    value = std::numeric_limits<double>::quiet_NaN();
    if (const auto word = std::string_view(letters).substr(start); !word.empty()) {
      const auto hash = static_cast<std::uint32_t>(std::hash<std::string_view>()(word));
      block_.words.push_back({block_.lines.size(), shape.cells - 1, start, word.size(), hash});
    }
    return p;
  }

  // The end of the plain number at `first`, or null.
  const char* read_number(const char* first, bool exact, double& value, bool& marked) const {
    const bool negative = *first == '-';
    const char* start = first + (negative | (*first == '+'));
    const char* p = start;
    std::uint64_t digits = 0;
    for (; is_digit(*p); ++p) digits = 10 * digits + (*p - '0');
    const auto whole = p - start;
    marked = *p == dialect_.decimal && *p != delimiter_;
    if (marked)
      for (++p; is_digit(*p); ++p) digits = 10 * digits + (*p - '0');
    const auto count = p - start - marked;
    if (count == 0) return nullptr;
    const bool is_short = count <= exact_digits && (*p | 0x20) != 'e';
    if (exact && (!is_short || marked || start != first)) return nullptr;
    if (*start == '0' && whole > 1 && !marked) return nullptr;  // It may be a code, such as 02134.
    if (!is_short) return read_long_number(first + (*first == '+'), p, value);
    if (dialect_.wary && count - whole == 3 && whole >= 1 && whole <= 3 && *start != '0') return nullptr;
    value =
        static_cast<double>(static_cast<std::int64_t>(digits)) / powers[count - whole] * (1 - 2 * negative);
    return p;
  }

  const char* read_long_number(const char* first, const char* end, double& value) const {
    if ((*end | 0x20) == 'e')
      for (end += 1 + (end[1] == '-' || end[1] == '+'); is_digit(*end);) ++end;
    std::array<char, 64> copy;
    const auto size = end - first;
    if (dialect_.decimal != '.') {
      if (size >= std::ssize(copy)) return nullptr;
      *std::replace_copy(first, end, copy.data(), dialect_.decimal, '.') = 0;
      first = copy.data();
    }
#ifdef __cpp_lib_to_chars
    const auto [stop, error] = std::from_chars(first, first + size, value);
    return error == std::errc() && stop == first + size ? end : nullptr;
#else
    char* stop = nullptr;  // In a locale with another mark it stops early, and the number becomes a word.
    value = std::strtod(first, &stop);
    return std::isfinite(value) && stop == first + size ? end : nullptr;
#endif
  }

  const Dialect& dialect_;
  Block& block_;
  char delimiter_, other_delimiter_;
};

inline void scan(const Dialect& dialect, const char* first, const char* last, Block& block) {
  BlockScanner(dialect, block).scan(first, last);
}

}  // namespace csv
