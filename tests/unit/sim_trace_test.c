/* Traces read the same however they were saved, and what is ambiguous is refused by line. */
#include "../support/traces.h"

#define ROWS "0.5,read,7,4096,8192\n2,write,9,1024,512\n"
#define CLEAN "time,op,file,offset,size\n" ROWS

static struct trace_request next(struct trace *trace)
{
	struct trace_request request;
	must_give(trace_next(trace, &request, NULL), 1);
	return request;
}

/* The trace says what CLEAN does, both times that it is read. Closes it. */
static void expect_clean(struct trace *trace)
{
	for (unsigned pass = 0; pass < 2; pass++) {
		struct trace_request first = next(trace), second = next(trace);
		assert_true(first.time == 0 && !first.write && second.write);
		must_be_near(second.time, 1.5, 1e-9);
		assert_int_equal(first.offset, 4096);
		assert_int_equal(first.bytes, 8192);
		assert_int_equal(second.offset, 1024);
		assert_int_equal(second.bytes, 512);
		assert_int_not_equal(first.file, second.file);
		must(trace_next(trace, &first, NULL));
		must(trace_rewind(trace, NULL));
	}
	trace_close(trace);
}

static void every_way_of_saving_reads_the_same(UNUSED void **state)
{
	static const char *const TEXTS[] = {
		CLEAN,
		"\xef\xbb\xbf" CLEAN,
		"time,op,file,offset,size\r\n0.5,read,7,4096,8192\r\n2,write,9,1024,512\r\n",
		"time,op,file,offset,size\r0.5,read,7,4096,8192\r2,write,9,1024,512",
		"time;op;file;offset;size\n0,5;read;7;4096;8192\n2;write;9;1024;512\n",
		"time\top\tfile\toffset\tsize\n0.5\tR\t7\t4096\t8192\n2\tW\t9\t1024\t512\n",
		"time  op file offset size\n 0.5 R  7 4096 8192 \n2 W 9 1024 512\n",
		"\nDisk trace, by time and size\n2026-01-02\n,,,,\n" CLEAN "\n\n,,,,\n",
		"TIME , Op,FILE,Offset,Size,,\n0.5, READ ,7,4096.0,8192,,\n2,Write,9,0x400,512\n",
		"\"size\",\"note\",\"op\",\"offset\",\"time\",\"file\"\n"
		"8192,\"a, \"\"b\"\"\",28,4096,\"0.5\",a\n512,,2a,1024,2,b\n",
		"Time (ms),type,device,lbn,sectors\n500,r,sda,8,16\n2000,w,sdb,2,1\n",
		"# recorded\n" CLEAN
		"# 3 dropped\ntime,op,file,offset,size\n2.5,flush,7,,\n3,read,7,0,0\n",
		"time,op,file,offset,size\n2,write,9,1024,512\n0.5,read,7,4096,8192\n",
		"128166372003061629,web,0,Read,4096,8192,120\n128166372018061629,web,1,Write,1024,"
		"512,9\n",
		"Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n"
		"5000000,web,0,Read,4096,8192,120\n20000000,mail,0,Write,1024,512,9\n",
		"time,op,file,offset,size\n5e-1,read,7,4.096000e+03,8192\n2.0E+00,write,9,1024,5."
		"12E+02\n",
		"500000000 0 8 16 1\n2000000000 1 2 1 0",
		"A title\n500.0 0 8 16 1\n2000 1 2 1 0\n",
	};
	for (size_t i = 0; i < COUNT_OF(TEXTS); i++)
		expect_clean(trace_from_text(TEXTS[i]));
}

static void wide_encodings_read_the_same(UNUSED void **state)
{
	static const struct {
		unsigned unit;
		bool big, marked;
	} FORMS[] = { { 2, false, true }, { 2, true, true },  { 2, false, false },
		      { 2, true, false }, { 4, false, true }, { 4, true, true } };
	for (size_t form = 0; form < COUNT_OF(FORMS); form++) {
		unsigned char bytes[4 * sizeof(CLEAN)] = { 0 };
		size_t count = 0, unit = FORMS[form].unit;
		for (size_t i = !FORMS[form].marked; i < sizeof(CLEAN); i++, count += unit) {
			unsigned letter = i ? (unsigned char)CLEAN[i - 1] : 0xfeff;
			bytes[count + (FORMS[form].big ? unit - 1 : 0)] = letter & 0xff;
			bytes[count + (FORMS[form].big ? unit - 2 : 1)] = letter >> 8;
		}
		struct trace *trace;
		must(trace_from_bytes(bytes, count, 0, &trace, NULL));
		expect_clean(trace);
	}
}

static void what_is_ambiguous_names_its_line(UNUSED void **state)
{
	static const char *const CASES[][2] = {
		{ "", "no header and no requests" },
		{ "time,op,offset,size\n", "no reads or writes" },
		{ ROWS, "line 1: neither a header" },
		{ "title\ntime,op,size\n1,read,5\n",
		  "line 2: the header has no column for the offset" },
		{ "time,op,offset,lbn,size\n", "line 1: the column \"lbn\" means the same" },
		{ CLEAN "3,1,7,0,512\n", "line 4: the op \"1\" could be a read or a write" },
		{ CLEAN "\n3,read,7,4,096,512\n", "line 5: 6 fields where 5" },
		{ CLEAN "3,read,7,4.096,512\n", "line 4: the offset \"4.096\" is not a whole" },
		{ CLEAN "3,read,7,512.000,512\n", "line 4: the offset \"512.000\" is not a whole" },
		{ CLEAN "3,read,7,4.29E+09,512\n",
		  "line 4: the offset \"4.29E+09\" has been rounded" },
		{ CLEAN "3,read,7,-1,512\n", "line 4: the offset \"-1\"" },
		{ CLEAN "3,read,7,99999999999999999999,512\n",
		  "line 4: the offset \"99999999999999999999\" is too large" },
		{ CLEAN "3,read,7,0\n", "line 4: the size is missing" },
		{ CLEAN "3,read,,0,512\n", "line 4: the file is missing" },
		{ CLEAN "nan,read,7,0,512\n", "line 4: the time \"nan\"" },
		{ CLEAN "\"1,234\",read,7,0,512\n", "line 4: the time \"1,234\" may have" },
		{ CLEAN "900000000,read,7,0,512\n", "line 4: the time is over a year" },
		{ "time,op,offset,size\n1577808000000626,R,0,512\n",
		  "line 2: the time 1577808000000626 is too large" },
		{ "5 0 8 16 1\n6.5 0 8 16 1\n", "line 2: the time has decimals" },
		{ CLEAN "#N/A,read,7,0,512\n", "line 4: the time \"#N/A\"" },
		{ "n/a,web,0,Read,0,512,9\n5,web,0,Read,0,512,9\n", "line 1: neither a header" },
		{ "5 0 8 1x 1\n6 0 8 16 1\n", "line 1: neither a header" },
		{ "\x1f\x8b\x08", "is compressed" },
	};
	for (size_t i = 0; i < COUNT_OF(CASES); i++) {
		struct trace *trace;
		struct error error;
		must_give(trace_from_bytes(CASES[i][0], strlen(CASES[i][0]), 0, &trace, &error),
			  -EINVAL);
		must_say(&error, CASES[i][1]);
	}
}

static void the_unit_of_time_can_be_given(UNUSED void **state)
{
	const char *text = "time,op,file,offset,size\n1577808000500000,R,7,4096,8192\n"
			   "1577808002000000,W,9,1024,512\n";
	struct trace *trace;
	must(trace_from_bytes(text, strlen(text), 1e-6, &trace, NULL));
	expect_clean(trace);
}

static void coarse_row(FILE *text, unsigned index)
{
	fprintf(text, "%u,read,1,%u,512\n", 100 + index / 1000, index);
}

static void requests_spread_over_a_coarse_tick(UNUSED void **state)
{
	enum { COUNT = 70000 }; /* more than the window holds */
	struct trace *trace = trace_from_rows(COUNT, coarse_row);
	for (unsigned i = 0; i < COUNT; i++) {
		struct trace_request request = next(trace);
		assert_int_equal(request.offset, i);
		must_be_near(request.time, i / 1000.0, 1e-9);
	}
	assert_int_equal(trace_facts(trace)->requests, COUNT);
	trace_close(trace);
}

static void shuffled_row(FILE *text, unsigned index)
{
	fprintf(text, "%u.5,read,1,%u,512\n", index ^ 1023, index ^ 1023);
}

static void rows_in_order_of_completion_are_sorted(UNUSED void **state)
{
	enum { COUNT = 64 * 1024 };
	struct trace *trace = trace_from_rows(COUNT, shuffled_row);
	for (unsigned i = 0; i < COUNT; i++)
		assert_int_equal(next(trace).offset, i);
	trace_close(trace);
}

static void damage(uint64_t seed)
{
	static const char LETTERS[] = "\0\n\r,;\" \t.-e09\xff\xfe";
	struct dice dice = { seed };
	char text[] = CLEAN;
	for (unsigned i = 0; i < 3; i++)
		text[dice_below(&dice, sizeof(text))] = LETTERS[dice_below(&dice, sizeof(LETTERS))];
	struct trace *trace;
	struct error error = { "" };
	int code = trace_from_bytes(text, sizeof(text) - 1, 0, &trace, &error);
	if (code) {
		must_give(code, -EINVAL);
		assert_true(error.text[0]);
		return;
	}
	assert_true(next(trace).time == 0);
	trace_close(trace);
}

static void damaged_text_is_read_or_refused(UNUSED void **state)
{
	for_seeds(300, 100000, damage);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_way_of_saving_reads_the_same),
		cmocka_unit_test(wide_encodings_read_the_same),
		cmocka_unit_test(what_is_ambiguous_names_its_line),
		cmocka_unit_test(the_unit_of_time_can_be_given),
		cmocka_unit_test(requests_spread_over_a_coarse_tick),
		cmocka_unit_test(rows_in_order_of_completion_are_sorted),
		cmocka_unit_test(damaged_text_is_read_or_refused),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
