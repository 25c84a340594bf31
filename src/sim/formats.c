/* The formats of the public block traces, and of fio and blkparse. A new one is a row. */
#include "dialect.h"

#include <ctype.h>
#include <string.h>

#define SECTORS SECTOR_BYTES

/* The columns are time, op, offset, size, file, host, file size and latency. */
/* clang-format off */
static const struct format FORMATS[] = {
	{ { "MSR Cambridge", { 0, 3, 4, 5, 2, 1, -1, 6 }, { 1e-7, 1, 1, 1, 1, 1, 1, 1e-7 },
	    .most_fields = 7 },
	  .shape = "n*nO***", .by_header = true,
	  .header = "timestamphostnamedisknumbertypeoffsetsizeresponsetime" },
	{ { "Alibaba", { 4, 1, 2, 3, 0, -1, -1, -1 }, { 1e-6, 1, 1, 1 }, .most_fields = 5 },
	  .shape = "nonnU", .header = "deviceidopcodeoffsetlengthtimestamp" },
	{ { "Tencent CBS", { 0, 3, 1, 2, 4, -1, -1, -1 }, { 1, 1, SECTORS, SECTORS },
	    .assumed = 1 << COLUMN_OFFSET | 1 << COLUMN_SIZE, .most_fields = 5,
	    .ops = OPS_ONE_WRITES },
	  .separators = ",;\t|", .shape = "unnbn", .header = "timestampoffsetsizeiotypevolumeid" },
	{ { "SYSTOR '17", { 0, 2, 4, 5, 3, -1, -1, 1 }, { 1, 1, 1, 1, 1, 1, 1, 1 },
	    .assumed = 1 << COLUMN_TIME, .most_fields = 6, .ops = OPS_WORDS_OR_NONE },
	  .shape = "ffonnn", .by_header = true, .header = "timestampresponseiotypelunoffsetsize" },
	{ { "SPC", { 4, 3, 1, 2, 0, -1, -1, -1 }, { 1, 1, SECTORS, 1 },
	    .assumed = 1 << COLUMN_TIME | 1 << COLUMN_SIZE, .most_fields = MAX_FIELDS },
	  .shape = "innof" },
	{ { "FIU", { 0, 5, 3, 4, 7, 6, -1, -1 }, { 1e-9, 1, SECTORS, SECTORS }, .most_fields = 9 },
	  .shape = "nn*nnoii" },
	/* DiskSim itself counts milliseconds, with decimals; its successors whole nanoseconds. */
	{ { "DiskSim", { 0, 4, 2, 3, 1, -1, -1, -1 }, { 1e-9, 1, SECTORS, SECTORS },
	    .assumed = 1 << COLUMN_TIME | 1 << COLUMN_OFFSET | 1 << COLUMN_SIZE, .most_fields = 5,
	    .ops = OPS_ODD_READS },
	  .separators = " ", .shape = "iiii*" },
	{ { "DiskSim", { 0, 4, 2, 3, 1, -1, -1, -1 }, { 1e-3, 1, SECTORS, SECTORS },
	    .assumed = 1 << COLUMN_OFFSET | 1 << COLUMN_SIZE, .most_fields = 5,
	    .ops = OPS_ODD_READS },
	  .separators = " ", .shape = "fiii*" },
	{ { "blkparse", { 3, 6, 7, 9, 0, -1, -1, -1 }, { 1, 1, SECTORS, SECTORS },
	    .most_fields = MAX_FIELDS, .ops = OPS_BLKPARSE },
	  .separators = " ", .shape = "diifi**" },
	{ { "fio", { -1, 1, 2, 3, 0, -1, -1, -1 }, { 1e-6, 1, 1, 1 }, .most_fields = 4,
	    .ops = OPS_FIO, .of_files = true },
	  .separators = " ", .by_header = true, .header = "fioversion2iolog" },
	{ { "fio", { 0, 2, 3, 4, 1, -1, -1, -1 }, { 1e-6, 1, 1, 1 }, .most_fields = 5,
	    .ops = OPS_FIO, .of_files = true },
	  .separators = " ", .by_header = true, .header = "fioversion3iolog" },
};
/* clang-format on */

const struct format *format_at(size_t index)
{
	return index < COUNT_OF(FORMATS) ? &FORMATS[index] : NULL;
}

static bool lies_between(const char *text, char separator, long double least, long double most)
{
	long double number;
	return !cell_ticks(text, (struct notation){ separator, 0 }, 1, &number) &&
	       number >= least && number < most;
}

static bool field_fits(char kind, const char *text, char separator)
{
	size_t digits = strspn(text, "0123456789");
	switch (kind) {
	case 'n': /* a number */
		return cell_is_number(text);
	case 'i': /* digits alone */
		return digits && !text[digits];
	case 'f': /* more than digits, as with a fraction */
		return cell_is_number(text) && text[digits];
	case 'd': /* a device, as in 8,0 */
		return digits && text[digits] == ',' && cell_is_number(text);
	case 'u': /* seconds since 1970, in this century */
		return lies_between(text, separator, 1e9L, 4e9L);
	case 'U': /* the same in microseconds */
		return lies_between(text, separator, 1e15L, 4e15L);
	case 'b':
		return word_among("0 1", text, strlen(text));
	case 'o':
		return word_among("r w", text, strlen(text));
	case 'O':
		return word_among("read write", text, strlen(text));
	default:
		return true;
	}
}

bool format_fits_row(const struct format *format, const struct fields *fields, char separator)
{
	if (!format->shape || fields->count < strlen(format->shape) ||
	    fields->count > format->dialect.most_fields ||
	    (format->separators && !strchr(format->separators, separator)))
		return false;
	for (size_t i = 0; format->shape[i]; i++)
		if (!field_fits(format->shape[i], fields->at[i], separator))
			return false;
	return true;
}

bool format_fits_header(const struct format *format, const char *line)
{
	const char *expected = format->header;
	for (; expected && *line; line++)
		if (isalnum((unsigned char)*line) && tolower((unsigned char)*line) != *expected++)
			return false;
	return expected && !*expected;
}
