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
	assert_string_equal(trace_facts(trace)->warning.text, "");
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
		"500000000\t0\t8\t16\t1\n2000000000\t1\t2\t1\t0",
		"time,op,file,offset,size\n\"5,633,898.5\",read,7,\"4,096\",\"8,192\"\n"
		"\"5,633,900\",write,9,\"1,024\",512\n",
		"time;op;file;offset;size\n1.000,5;read;7;4.096;8.192\n1.002;write;9;1.024;512\n",
		"time;op;file;offset;size\n1 000,5;read;7;4 096;8'192\n1_002;write;9;1 024;512\n",
		"time,op,file,offset,size\n(ms),,,[sectors],bytes\n500,r,7,8,8192\n2000,w,9,2,"
		"512\n",
		"time,op,file,offset,size\n0.5,read,7,4K,8 KiB\n2,write,9,1kB,512 B\n",
		CLEAN "Total,,,5120,8704\n,Grand total:,,,8704\n",
		"| time | op | file | offset | size |\n|---|---|---|--:|--:|\n"
		"| 0.5 | R | 7 | 4096 | 8192 |\n| 2 | W | 9 | 1024 | 512 |\n",
		"```csv\n" CLEAN "```\n",
		"# time,op,file,offset,size\n" ROWS,
		"time,op,file,offset,size\n2026-01-02T23:59:59.5Z,read,7,4096,8192\n"
		"2026-01-03 01:00:01+01:00,write,9,1024,512\n",
		"start,time,op,path,inode,offset,size\n9,0.5,r,a,7,4096,8192\n9,2,w,a,9,1024,512\n",
		"Timestamp,Offset,Size,IOType,VolumeID\n1600000000,8,16,0,7\n1600000001.5,2,1,1,"
		"9\n",
		"Timestamp,Offset,Size,IOType,VolumeID\n0.5,4096,8192,R,7\n2,1024,512,W,9\n",
		"device_id,opcode,offset,length,timestamp\n7,R,4096,8192,1577808000500000\n"
		"9,W,1024,512,1577808002000000\n",
		"device_id,opcode,offset,length,timestamp\n7,R,4096,8192,0.5\n9,W,1024,512,2\n",
		"8,0 0 1 0.5 1 D R 8 + 16 [a]\n8,0 0 2 0.6 0 C R 8 + 16 [0]\n"
		"8,16 0 1 2.0 1 D WS 2 + 1 [a]\n",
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
		{ "\x1f\x8b\x08", "is compressed, and is damaged" },
		{ CLEAN ",,,5120,8704\n",
		  "line 4: \",,,5120,8704\" is not a request: it may be a total" },
		{ CLEAN "Exported on Monday\n", "line 4: \"Exported on Monday\" is not a request" },
		{ CLEAN "ms,,,bytes,bytes\n", "or a row of units" },
		{ CLEAN "3,read,\"a\nb\",0,512\n", "line 4: a quote is not closed" },
		{ CLEAN "Total,read,7,0,512\n", "line 4: the time \"Total\"" },
		{ CLEAN "3,read,7,1.2 GB,512\n", "line 4: the offset \"1.2 GB\" is not a whole" },
		{ CLEAN "3,read,7,0,5G\n", "at most 4 GiB" },
		{ CLEAN "01/02/2026 03:04,read,7,0,512\n",
		  "line 4: the time \"01/02/2026 03:04\"" },
		{ "time,offset,size,op,volume\n1600000000,2048,8,R,7\n", "are they sectors?" },
		{ "time,op,lba,size\n1,R,2048,8\n", "are they sectors?" },
		{ "1600000000,2048,8,1,7\n1600000000,2048,8,2,7\n",
		  "line 2: the op \"2\" is not 0" },
		{ "fio version 3 iolog\n5 /a read 0\n", "line 2: the size is missing" },
		{ "8,0 0 1 0.5 1 Q R 8 + 16 [a]\n8,0 0 2 0.6\n", "line 2: the op is missing" },
	};
	for (size_t i = 0; i < COUNT_OF(CASES); i++) {
		struct trace *trace;
		struct error error;
		must_give(trace_from_bytes(CASES[i][0], strlen(CASES[i][0]), 0, &trace, &error),
			  -EINVAL);
		must_say(&error, CASES[i][1]);
	}
}

/* Each sample holds the requests of CLEAN, among whatever else its format has. */
static void published_formats_read_the_same(UNUSED void **state)
{
	static const struct {
		const char *path, *format;
		uint64_t skipped;
	} SAMPLES[] = {
		{ "tests/traces/fivectl.csv", "CSV", 0 },
		{ "tests/traces/thesios.csv", "CSV", 0 },
		{ "tests/traces/msr.csv", "MSR Cambridge", 0 },
		{ "tests/traces/alibaba.csv", "Alibaba", 0 },
		{ "tests/traces/tencent.csv", "Tencent CBS", 0 },
		{ "tests/traces/systor.csv", "SYSTOR '17", 1 },
		{ "tests/traces/umass.spc", "SPC", 0 },
		{ "tests/traces/fiu.txt", "FIU", 0 },
		{ "tests/traces/disksim.txt", "DiskSim", 0 },
		{ "tests/traces/blkparse.txt", "blkparse", 2 },
		{ "tests/traces/fio2.log", "fio", 2 },
		{ "tests/traces/fio3.log", "fio", 1 },
	};
	for (size_t i = 0; i < COUNT_OF(SAMPLES); i++) {
		struct trace *trace;
		struct error error;
		require(!trace_open(SAMPLES[i].path, 0, &trace, &error), "%s", error.text);
		assert_string_equal(trace_facts(trace)->format, SAMPLES[i].format);
		assert_int_equal(trace_facts(trace)->skipped, SAMPLES[i].skipped);
		expect_clean(trace);
	}
}

static void unlikely_units_get_a_warning(UNUSED void **state)
{
	static const char *const CASES[][2] = {
		{ "time,op,file,offset,size\n1,R,7,2048,8\n", "sizes are not multiples" },
		{ "time,op,offset,size\n1,R,2048,584\n", "sizes are not multiples" },
		{ "time,op,offset,sectors\n1,R,2056,8\n", "offsets are not multiples" },
		{ "1600000000,1048576,4096,1,7\n", "are they bytes?" },
		{ "fio version 2 iolog\n/a read 0 4096\n", "has no times" },
		{ "time,op,offset_bytes,size_bytes\n1,R,2056,8\n", "" },
		{ "time,op,file,offset,size\n1,R,7,2056,1000\n", "" },
	};
	log_to(LOG_TO_NOWHERE);
	for (size_t i = 0; i < COUNT_OF(CASES); i++) {
		struct trace *trace = trace_from_text(CASES[i][0]);
		must_say(&trace_facts(trace)->warning, CASES[i][1]);
		assert_int_equal(!trace_facts(trace)->warning.text[0], !*CASES[i][1]);
		trace_close(trace);
	}
}

static void lines_and_headers_have_limits(UNUSED void **state)
{
	static char text[9000];
	struct trace *trace;
	struct error error;
	int length = snprintf(text, sizeof(text), "%s%8192s\n", CLEAN, "");
	expect_clean(trace_from_text(text));
	text[length - 1] = ' ';
	must_give(trace_from_bytes(text, length, 0, &trace, &error), -EINVAL);
	must_say(&error, "line 4: too long: a line has at most 8192 bytes");

	char *end = stpcpy(text, "time,op,offset");
	for (int i = 0; i < 253; i++)
		end = stpcpy(end, ",x");
	end = stpcpy(end, ",size\n");
	must_give(trace_from_bytes(text, end - text, 0, &trace, &error), -EINVAL);
	must_say(&error, "more than 256 columns");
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
		cmocka_unit_test(published_formats_read_the_same),
		cmocka_unit_test(unlikely_units_get_a_warning),
		cmocka_unit_test(lines_and_headers_have_limits),
		cmocka_unit_test(the_unit_of_time_can_be_given),
		cmocka_unit_test(requests_spread_over_a_coarse_tick),
		cmocka_unit_test(rows_in_order_of_completion_are_sorted),
		cmocka_unit_test(damaged_text_is_read_or_refused),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
