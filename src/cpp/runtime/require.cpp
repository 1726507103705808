#include "runtime/require.hpp"

namespace fpa {
namespace {

std::string joined_text(const std::vector<InputError::Part>& parts) {
  std::string text;
  for (const InputError::Part& part : parts) text += part.text;
  return text;
}

}  // namespace

InputError::InputError(std::vector<Part> parts)
    : std::invalid_argument(joined_text(parts)),
      parts_(std::make_shared<const std::vector<Part>>(std::move(parts))) {}

const InputError::Part* InputError::culprit() const {
  for (const Part& part : parts()) {
    if (!part.argument.empty()) return &part;
  }
  return nullptr;
}

Complaint::Complaint() { words_.precision(15); }

void Complaint::add(const Argument& argument) {
  end_words();
  const auto& [name, row, column, value] = argument;
  words_ << name;
  if (row) {
    words_ << "[" << *row;
    if (column) words_ << ", " << *column;
    words_ << "]";
  } else if (column) {
    words_ << "'s column " << *column;
  }
  parts_.push_back({words_.str(), std::string(name), row, column, value});
  words_.str("");
  if (value) words_ << " is " << *value;
}

void Complaint::raise() {
  end_words();
  throw InputError(std::move(parts_));
}

void Complaint::end_words() {
  if (!words_.str().empty()) parts_.push_back({words_.str()});
  words_.str("");
}

}  // namespace fpa
