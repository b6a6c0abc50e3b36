package walletfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spvnode/spvnode/internal/ur"
)

// readUR reads the text of QR codes, one to a line.
func readUR(im *intake, _ document) error {
	lines, err := im.statements()
	if err != nil {
		return err
	}
	var decoder ur.Decoder
	for _, l := range lines {
		if err := decoder.Add(l.text); err != nil {
			return atLine(l.number, err)
		}
	}
	err = decoder.Finish()
	for i := 0; err == nil && i < len(decoder.Messages); i++ {
		err = readURMessage(im, decoder.Messages[i])
	}
	return err
}

func readURMessage(im *intake, message ur.Message) error {
	w, err := message.Wallet()
	switch {
	case err != nil:
		return err
	case w.File != nil:
		// Each level halves the text, which bounds the depth.
		if err = im.load(bytes.NewReader(w.File), ""); err == nil {
			err = im.read()
		}
		if err != nil {
			return fmt.Errorf("in the file that it holds: %w", err)
		}
	case len(w.Items) == 0 && w.Cosigners > 0:
		return errCosigner
	case len(w.Items) == 0:
		return errors.New("it holds no descriptor")
	case w.Cosigners > 0:
		im.note(noteCosignersLeftOut)
	}
	for _, item := range w.Items {
		if strings.Contains(item, "(") {
			err = cmp.Or(err, im.addExport(Entry{Item: item}))
		} else {
			err = cmp.Or(err, im.add(Entry{Item: item}, ""))
		}
	}
	return err
}
