package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"time"
)

// inFlight is how many requests Electrum has under way at most.
const inFlight = 100

// syncWallet subscribes to each script and fetches its history. It returns the
// connection still open.
func syncWallet(addr string, scripts []script) (net.Conn, error) {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	if err = conn.SetDeadline(time.Now().Add(5 * time.Minute)); err == nil {
		err = exchange(bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn)), scripts)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// exchange numbers its requests: first each script's subscription, then each history.
func exchange(conn *bufio.ReadWriter, scripts []script) error {
	describe := func(id int) (method, scripthash, want string) {
		s := scripts[id%len(scripts)]
		if id < len(scripts) {
			return "subscribe", s.hash, s.status
		}
		return "get_history", s.hash, s.history
	}
	total := 2 * len(scripts)
	for sent, answered := 0, 0; answered < total; answered++ {
		if conn.Reader.Buffered() == 0 {
			for ; sent < min(total, answered+inFlight); sent++ {
				method, scripthash, _ := describe(sent)
				fmt.Fprintf(conn, `{"jsonrpc":"2.0","id":%d,"method":"blockchain.scripthash.%s","params":["%s"]}`+"\n",
					sent, method, scripthash)
			}
			if err := conn.Flush(); err != nil {
				return err
			}
		}
		line, err := conn.ReadSlice('\n')
		if err != nil {
			return err
		}
		var answer struct {
			ID     int
			Result json.RawMessage
		}
		_, _, want := describe(answered)
		if json.Unmarshal(line, &answer) != nil || answer.ID != answered || string(answer.Result) != want {
			return fmt.Errorf("request %d got %s, not %s", answered, line, want)
		}
	}
	return nil
}
