# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""The CSV reader's loops: blocks are scanned on any thread, and then joined in order."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memchr, memcpy
from libcpp.string cimport string
from libcpp.vector cimport vector

import numpy as np

cdef extern from "csv_block.hpp" namespace "csv" nogil:
    cdef cppclass Dialect:
        char delimiter, decimal
        bint wary, keep_empty
        vector[uint8_t] exact

    cdef cppclass Word:
        size_t row, column, start, size
        uint32_t hash

    cdef cppclass OddRow:
        size_t line, start, end

    cdef cppclass Block:
        vector[double] values
        vector[int64_t] lines
        vector[Word] words
        string letters
        vector[OddRow] odd_rows
        size_t n_lines, end
        bint saw_mark

    void scan_block "csv::scan"(const Dialect&, const char*, const char*, Block&) except +

cdef extern from "csv_vocabulary.hpp" namespace "csv" nogil:
    cdef cppclass Vocabulary:
        Vocabulary() except +
        string letters
        vector[int64_t] starts
        void prefetch(uint32_t)
        int32_t add(const char*, size_t, uint32_t) except +

cdef size_t AHEAD = 16  # Words, whose slots are fetched from memory while the current one is added.


def with_line_feeds(bytes text not None):
    """The text with a line feed for each CR LF, CR CR LF and CR."""
    cdef const char* p = text
    cdef const char* last = p + len(text)
    cdef const char* found
    cdef string plain
    with nogil:
        plain.reserve(last - p)
        while (found := <const char*>memchr(p, c'\r', last - p)) != NULL:
            plain.append(p, found - p)
            plain.push_back(c'\n')
            p = found + (2 if found[1] == c'\n' else 3 if found[1] == c'\r' and found[2] == c'\n' else 1)
        plain.append(p, last - p)
    return <bytes>plain


@cython.final
cdef class Scanned:
    cdef Block block
    cdef readonly bytes text


@cython.final
cdef class Scanner:
    """Collects a table. `codes[j][i]` is the place of row i's word in column j's vocabulary, or 0."""

    cdef readonly object values, lines
    cdef readonly dict codes
    cdef readonly int64_t rows, line
    cdef readonly bint saw_mark
    cdef Dialect dialect
    cdef vector[Vocabulary] vocabularies
    cdef vector[int32_t*] _codes
    cdef int64_t size, size_so_far

    def __init__(self, size, exact, line, char delimiter, char decimal, bint wary, bint keep_empty):
        self.dialect.delimiter, self.dialect.decimal, self.dialect.exact = delimiter, decimal, exact
        self.dialect.wary, self.dialect.keep_empty = wary, keep_empty
        self.values, self.lines, self.codes = np.empty((0, len(exact))), np.empty(0, np.int64), {}
        self.vocabularies.resize(len(exact))
        self._codes.resize(len(exact), NULL)
        self.size, self.line = size, line

    def scan(self, bytes text not None):
        """Scan whole lines, as if a row started there."""
        if not text.endswith(b"\n"):
            raise ValueError("a block must end in a line feed")
        cdef Scanned scanned = Scanned()
        cdef const char* first = text
        cdef const char* last = first + len(text)
        scanned.text = text
        with nogil:
            scan_block(self.dialect, first, last, scanned.block)
        return scanned

    def join(self, Scanned scanned not None):
        """Add the next block. Returns its rows of another width, and its tail from a row left unfinished."""
        cdef Block* block = &scanned.block
        cdef size_t k, count = block.lines.size()
        self.size_so_far += block.end
        if self.rows + count > <size_t>len(self.lines):
            self.make_room(self.rows + count)
        for k in range(block.words.size()):
            if self._codes[block.words[k].column] == NULL:
                self.set_codes(block.words[k].column, np.zeros(len(self.lines), np.int32))
        if count:
            self.copy(block, self.values, self.lines)
        odd_rows = [
            (self.line + block.odd_rows[k].line, scanned.text[block.odd_rows[k].start : block.odd_rows[k].end])
            for k in range(block.odd_rows.size())
        ]
        self.rows += count
        self.line += block.n_lines
        self.saw_mark |= block.saw_mark
        return odd_rows, scanned.text[block.end :]

    def take_vocabulary(self, size_t column):
        """A column's words, each followed by a zero byte, and where each starts. The first is empty."""
        cdef Vocabulary* words = &self.vocabularies.at(column)
        cdef int64_t[::1] starts = np.empty(words.starts.size(), np.int64)
        memcpy(&starts[0], words.starts.data(), words.starts.size() * sizeof(int64_t))
        letters = <bytes>words.letters
        words[0] = Vocabulary()
        return letters, starts.base

    cdef int copy(self, const Block* block, double[:, ::1] values, int64_t[::1] lines) except -1:
        cdef size_t k
        cdef const Word* word
        with nogil:
            memcpy(&values[self.rows, 0], block.values.data(), block.values.size() * sizeof(double))
            for k in range(block.lines.size()):
                lines[self.rows + k] = self.line + block.lines[k]
            for k in range(block.words.size()):
                word = &block.words[min(k + AHEAD, block.words.size() - 1)]
                self.vocabularies[word.column].prefetch(word.hash)
                word = &block.words[k]
                self._codes[word.column][self.rows + word.row] = self.vocabularies[word.column].add(
                    block.letters.data() + word.start, word.size, word.hash
                )
        return 0

    cdef int set_codes(self, size_t column, int32_t[::1] codes) except -1:
        self.codes[column], self._codes[column] = codes.base, &codes[0]
        return 0

    cdef int make_room(self, needed) except -1:
        """For the rows that the file's size lets us expect. Room that stays unused costs no memory."""
        expected = needed * max(1.0, <double>self.size / self.size_so_far)
        capacity = needed if self.size <= self.size_so_far else int(1.25 * expected)

        def enlarged(array, make):
            new = make((capacity, *array.shape[1:]), array.dtype)
            new[: self.rows] = array[: self.rows]
            return new

        self.values, self.lines = enlarged(self.values, np.empty), enlarged(self.lines, np.empty)
        for column, codes in list(self.codes.items()):
            self.set_codes(column, enlarged(codes, np.zeros))
        return 0
