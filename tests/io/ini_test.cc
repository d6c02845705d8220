#include "io/ini.h"

#include "io/files.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Ini, AnyValueSurvivesARoundTrip) {
  const ScratchFile file;
  const std::string alphabet = "a1 \t#;=\"'[]\\/";
  Dice dice(3);
  std::vector<std::string> values(500);
  std::string text;
  for (std::string& value : values) {
    for (Index i = dice.whole(0, 8); i > 0; --i) value += alphabet[dice.whole(0, std::ssize(alphabet) - 1)];
    text += ini_line("name", value);
  }
  write_text(file.path(), text);
  std::vector<std::string> read;
  for (const IniEntry& entry : read_ini(file.path())) read.push_back(entry.value);
  EXPECT_EQ(read, values);
}

TEST(Ini, ReadsFilesAsEditorsSaveThem) {
  using std::string_literals::operator""s;
  const ScratchFile file;
  for (const std::string& text :
       {"\xEF\xBB\xBFmax-x=2\r\n"s, "[solve]\n; note\n\n  Max_X\t= '2'  # why\n"s, "# a\r--max-x = 2"s,
        "max-x =\xC2\xA0 2"s, "\xFF\xFEm\0a\0x\0-\0x\0=\0\x32\0"s}) {
    write_text(file.path(), text);
    const std::vector<IniEntry> entries = read_ini(file.path());
    ASSERT_EQ(entries.size(), 1) << text;
    EXPECT_EQ(entries[0].name + "=" + entries[0].value, "max-x=2");
  }
}

TEST(Ini, NamesTheLineThatItCannotRead) {
  const ScratchFile file;
  for (const char* text : {"a = 1\nb 2\n", "a = 1\nb = \"2\n"}) {
    write_text(file.path(), text);
    EXPECT_NE(error_of([&] { read_ini(file.path()); }).find("line 2"), std::string::npos);
  }
}

}  // namespace
}  // namespace cubimax
