/* Command-line options. */
#include <fivefs/base.h>

#include <getopt.h>
#include <string.h>

int option_next(int argc, char **argv, const char *letters, const struct option *options)
{
	char quiet[128];
	snprintf(quiet, sizeof(quiet), ":%s", letters);
	int before = optind, letter = getopt_long(argc, argv, quiet, options, NULL);
	if (letter != '?' && letter != ':')
		return letter;
	bool is_long = optind > before && !strncmp(argv[optind - 1], "--", 2);
	const char *word = is_long ? argv[optind - 1] : (char[]){ '-', (char)optopt, 0 };
	if (letter == ':')
		log_error("option '%s' requires an argument", word);
	else if (is_long && optopt)
		log_error("option '%s' doesn't allow an argument", word);
	else
		log_error("unrecognized option '%s'", word);
	return '?';
}
