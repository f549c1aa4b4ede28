// Package report presents results: as a table for the terminal, as JSON and
// CSV, and as an HTML page that needs no other file.
package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"
)

// Page is a report for people to read. All its strings are plain text.
type Page struct {
	Title    string
	Answers  []Answer // what the reader should do; shown first
	Intro    string
	Warnings []string // shown before any figure
	Sections []Section
	Brief    bool   // a terminal does not show the sections
	Facts    []Fact // how the figures were made; shown last
}

// Answer is a verdict, its reasons, and the commands that act on it.
type Answer struct {
	Headline, Text string
	Commands       []string
}

// Section is one topic of a page. Its parts appear in the order of the fields.
type Section struct {
	Heading string
	Text    []string // paragraphs
	Plots   []Plot
	Tables  []Table
	Notes   []string
}

// Fact is a setting or a version.
type Fact struct{ Name, Value string }

// Plots returns those of all sections.
func (p Page) Plots() []Plot {
	var plots []Plot
	for _, s := range p.Sections {
		plots = append(plots, s.Plots...)
	}
	return plots
}

//go:embed page.html
var pageSource string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"svg": func(p Plot) (template.HTML, error) {
		var b strings.Builder
		err := p.WriteSVG(&b)
		return template.HTML(b.String()), err // WriteSVG escapes the plot's text
	},
	"printable": Printable,
}).Parse(pageSource))

// WriteHTML writes the page as one file that loads nothing and runs no script.
func (p Page) WriteHTML(w io.Writer) error { return pageTemplate.Execute(w, p) }

// WriteText writes the page for a terminal, without its plots and facts.
func (p Page) WriteText(w io.Writer) error {
	var blocks []string
	paragraphs := func(prefix string, texts ...string) {
		var b strings.Builder
		for _, text := range texts {
			if text != "" {
				b.WriteString(wrap(prefix + Printable(text)))
			}
		}
		if b.Len() > 0 {
			blocks = append(blocks, b.String())
		}
	}
	paragraphs("", p.Intro)
	for _, a := range p.Answers {
		paragraphs("", a.Headline, a.Text)
		for _, command := range a.Commands {
			blocks[len(blocks)-1] += "    " + Printable(command) + "\n" // unbroken, to be pasted
		}
	}
	if p.Brief {
		p.Sections = nil
	}
	for _, s := range p.Sections {
		if len(p.Sections) > 1 {
			paragraphs("== ", s.Heading)
		}
		paragraphs("", s.Text...)
		for _, t := range s.Tables {
			blocks = append(blocks, t.text())
		}
		paragraphs("", s.Notes...)
	}
	paragraphs("Warning: ", p.Warnings...)
	_, err := fmt.Fprint(w, strings.Join(blocks, "\n"))
	return err
}

// WriteWarnings writes the warnings alone, to go beside JSON or CSV.
func (p Page) WriteWarnings(w io.Writer) error { return Page{Warnings: p.Warnings}.WriteText(w) }

// wrap breaks a paragraph into lines that fit a terminal, and ends the last.
func wrap(paragraph string) string {
	const width = 100
	var b strings.Builder
	column := 0
	for word := range strings.FieldsSeq(paragraph) {
		switch {
		case column == 0:
		case column+1+len(word) > width:
			b.WriteByte('\n')
			column = 0
		default:
			b.WriteByte(' ')
			column++
		}
		b.WriteString(word)
		column += len(word)
	}
	return b.String() + "\n"
}
