package bench

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// offer gives the shell the values of a flag to complete.
func offer(cmd *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

// noArguments says how a stray word was probably meant.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	advice := "join the values of a list with commas"
	if cmd.Flag("trace") != nil {
		advice = "name a trace with --trace, and " + advice
	}
	return fmt.Errorf("unexpected argument %q: %s", args[0], advice)
}

// refuseZero is for flags whose zero value stands for their default.
func refuseZero(cmd *cobra.Command, flags ...string) error {
	for _, name := range flags {
		if f := cmd.Flag(name); f.Changed && strings.TrimPrefix(f.Value.String(), "-") == "0" {
			return fmt.Errorf("--%s must be above 0", name)
		}
	}
	return nil
}

func checkCount(flag string, n, limit int) error {
	if n < 1 || n > limit {
		return fmt.Errorf("--%s is 1 to %d, not %d", flag, limit, n)
	}
	return nil
}

// decimal is a numeric flag that is always in base ten. pflag alone reads the
// 010 of "seq -w" as 8.
type decimal struct {
	pflag.Value
	want string
}

// useDecimals makes a decimal of each numeric flag of cmd.
func useDecimals(cmd *cobra.Command) {
	wants := map[string]string{
		"int":     "a whole number such as 1500",
		"uint64":  "a whole number from 0 up",
		"float64": "a number such as 0.5",
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if want, numeric := wants[f.Value.Type()]; numeric {
			f.Value = decimal{f.Value, want}
		}
	})
}

var leadingZeros = regexp.MustCompile(`^([-+]?)0+(\w)`)

func (d decimal) Set(text string) error {
	if d.Value.Set(leadingZeros.ReplaceAllString(text, "$1$2")) != nil {
		return errors.New("want " + d.want)
	}
	return nil
}

// outputPath is a flag that tells a forgotten name, as from an unset shell
// variable, from a wish for no output.
type outputPath string

func (p *outputPath) Set(text string) error {
	if text == "" || strings.HasPrefix(text, "--") {
		return errors.New("it needs a file name")
	}
	*p = outputPath(text)
	return nil
}

func (p *outputPath) String() string { return string(*p) }

func (p *outputPath) Type() string { return "path" }

// seconds is a flag for a time that may be zero, in seconds or with a unit.
type seconds time.Duration

func (s *seconds) Set(text string) error {
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil {
		return errors.New("want a time such as 5, 30s or 10m")
	}
	*s = seconds(d)
	return nil
}

func (s *seconds) String() string {
	return strconv.FormatFloat(time.Duration(*s).Seconds(), 'f', -1, 64)
}

func (s *seconds) Type() string { return "seconds" }

// secondsList is a flag for several such times.
type secondsList []time.Duration

func (l *secondsList) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		var s seconds
		if err := s.Set(strings.TrimSpace(item)); err != nil {
			return err
		}
		*l = append(*l, time.Duration(s))
	}
	return nil
}

func (l *secondsList) String() string {
	var items []string
	for _, d := range *l {
		items = append(items, (*seconds)(&d).String())
	}
	return strings.Join(items, ",")
}

func (l *secondsList) Type() string { return "seconds" }

// timeSpan is seconds for a time that must be above zero.
type timeSpan time.Duration

func (s *timeSpan) Set(text string) error {
	if err := (*seconds)(s).Set(text); err != nil || *s <= 0 {
		return errors.New("want a time above zero, such as 900, 90s or 15m")
	}
	return nil
}

func (s *timeSpan) String() string {
	if *s == 0 {
		return "0"
	}
	return time.Duration(*s).String()
}

func (s *timeSpan) Type() string { return "time" }
