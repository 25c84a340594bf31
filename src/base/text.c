/* Text that stays text, whatever bytes a name in it holds. */
#include <fivefs/base.h>

#include <langinfo.h>
#include <locale.h>
#include <string.h>

/* mbrtowc() would depend on the locale. */
size_t utf8_decode(const char *text, uint32_t *code)
{
	static const uint32_t LEAST[] = { 0, 0, 0x80, 0x800, 0x10000 };
	uint8_t first = *text;
	*code = first;
	if (first < 0x80)
		return 1;
	if (first < 0xc0 || first > 0xf4)
		return 0;
	size_t length = 2 + (first >= 0xe0) + (first >= 0xf0);
	*code = first & 0x7f >> length;
	for (size_t i = 1; i < length; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (text[i] & 0x3f);
	}
	bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
	return *code < LEAST[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

/* Not a control, nor one that breaks or reverses a line, nor one that XML forbids. */
static bool is_plain(uint32_t code)
{
	static const uint32_t BARRED[][2] = { { 0, 0x1f },	  { 0x7f, 0x9f },
					      { 0x61c, 0x61c },	  { 0x200e, 0x200f },
					      { 0x2028, 0x202e }, { 0x2066, 0x2069 },
					      { 0xfffe, 0xffff } };
	for (size_t i = 0; i < COUNT_OF(BARRED); i++)
		if (code >= BARRED[i][0] && code <= BARRED[i][1])
			return false;
	return true;
}

static bool terminal_has_utf8;

/* Asked without setlocale(), which would change how the whole program reads and writes. */
static void ask_locale(void)
{
	int saved = errno;
	locale_t locale = newlocale(LC_CTYPE_MASK, "", (locale_t)0);
	if (locale) {
		terminal_has_utf8 = !strcmp(nl_langinfo_l(CODESET, locale), "UTF-8");
		freelocale(locale);
	}
	errno = saved;
}

static bool allows_utf8(unsigned flags)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	if (flags & ESCAPE_FOR_UTF8)
		return true;
	pthread_once(&once, ask_locale);
	return terminal_has_utf8;
}

const char *escape(char *out, size_t room, const char *text, unsigned flags)
{
	char *end = out + room;
	while (*text && end - out > ESCAPED_BYTES) {
		uint32_t code;
		size_t length = utf8_decode(text, &code);
		if (!length || !is_plain(code) || (length > 1 && !allows_utf8(flags))) {
			out += sprintf(out, "\\x%02x", (uint8_t)*text++);
			continue;
		}
		if (code == '\\' && flags & ESCAPE_BACKSLASHES)
			*out++ = '\\';
		out = mempcpy(out, text, length);
		text += length;
	}
	*out = 0;
	return text;
}

void print_line(FILE *out, const char *prefix, const char *text)
{
	char piece[ESCAPED_BYTES * sizeof(struct error)];
	do {
		text = escape(piece, sizeof(piece), text, 0);
		fprintf(out, *text ? "%s%s" : "%s%s\n", prefix, piece);
		prefix = "";
	} while (*text);
}

static const char UNQUOTED[] =
	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+=:,@%";

struct shell_word shell_word(const char *name)
{
	struct shell_word word;
	char escaped[sizeof(word.text)];
	size_t length = strlen(name);
	/* Within $'...' a shell undoes what escape() does. */
	if (*escape(escaped, sizeof(escaped) - sizeof("$''"), name, ESCAPE_BACKSLASHES))
		return (struct shell_word){ "PATH" };
	bool plain = length && strspn(name, UNQUOTED) == length;
	bool needs_escapes = strlen(escaped) != length || strchr(name, '\'');
	char *out = stpcpy(word.text, plain ? "" : needs_escapes ? "$'" : "'");
	for (const char *at = escaped; *at; *out++ = *at++) {
		if (out + sizeof("\\''") > word.text + sizeof(word.text))
			return (struct shell_word){ "PATH" };
		if (*at == '\'')
			*out++ = '\\';
	}
	stpcpy(out, plain ? "" : "'");
	return word;
}
