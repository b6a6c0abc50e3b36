package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
)

// totalHeader gives the length of a list, of which the answer may be a part.
const totalHeader = "X-Total-Count"

// A page is a result that is a part of a list. It is sent as a JSON array, with
// the whole list's length in a header.
type page[Entry any] struct {
	entries []Entry
	total   int
}

// pageFrom takes the results of one of the node's methods for a page.
func pageFrom[Entry any](entries []Entry, total int, err error) (page[Entry], error) {
	return page[Entry]{entries: entries, total: total}, err
}

func (p page[Entry]) write(w http.ResponseWriter) error {
	w.Header().Set(totalHeader, strconv.Itoa(p.total))
	if p.entries == nil {
		p.entries = []Entry{}
	}
	return writeJSON(w, http.StatusOK, p.entries)
}

func (p *page[Entry]) read(header http.Header, text []byte) error {
	total, err := strconv.Atoi(header.Get(totalHeader))
	if err != nil {
		return fmt.Errorf("it has no %s", totalHeader)
	}
	p.total = total
	return json.Unmarshal(text, &p.entries)
}

// A raw result writes an answer that is not JSON, of the operation's contentType.
// It may go on for long, as the event stream does.
type raw func(w http.ResponseWriter)

// rawBytes is a raw result that is already in memory.
func rawBytes(content []byte) raw {
	return func(w http.ResponseWriter) { writeBytes(w, http.StatusOK, content) }
}

// A page writes and reads itself.
type (
	resultWriter interface {
		write(w http.ResponseWriter) error
	}
	resultReader interface {
		read(header http.Header, text []byte) error
	}
)

func writeResult[Result any](w http.ResponseWriter, result Result) error {
	switch result := any(result).(type) {
	case raw:
		result(w)
		return nil
	case resultWriter:
		return result.write(w)
	default:
		return writeJSON(w, http.StatusOK, result)
	}
}

func decodeResult[Result any](header http.Header, text []byte) (Result, error) {
	var result Result
	var err error
	if reader, ok := any(&result).(resultReader); ok {
		err = reader.read(header, text)
	} else {
		err = json.Unmarshal(text, &result)
	}
	if err != nil {
		return result, fmt.Errorf("cannot read the daemon's answer: %w; restart it if it is of another version", err)
	}
	return result, nil
}

func writeJSON[Value any](w http.ResponseWriter, status int, value Value) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", jsonType)
	writeBytes(w, status, append(text, '\n'))
	return nil
}

func writeBytes(w http.ResponseWriter, status int, content []byte) {
	w.Header().Set("Content-Length", strconv.Itoa(len(content)))
	w.WriteHeader(status)
	_, _ = w.Write(content) // it fails only when nobody is left to tell
}
