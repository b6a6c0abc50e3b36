package walletfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/spvnode/spvnode/internal/ur"
)

// readUR reads the text of QR codes, one to a line.
func readUR(im *importer, _ document) error {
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
	if err := decoder.Finish(); err != nil {
		return err
	}
	for _, message := range decoder.Messages {
		if err := readURMessage(im, message); err != nil {
			return err
		}
	}
	return nil
}

// readInnerFile reads the file that a code holds. Each level halves the text, which
// bounds the depth.
func readInnerFile(im *importer, file []byte) error {
	if err := im.load(bytes.NewReader(file), ""); err != nil {
		return err
	}
	return im.read()
}

func readURMessage(im *importer, message ur.Message) error {
	w, err := message.Wallet()
	switch {
	case err != nil:
		return err
	case w.File != nil:
		if err := readInnerFile(im, w.File); err != nil {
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
			err = im.addExport(Entry{Item: item})
		} else {
			err = im.add(Entry{Item: item}, "")
		}
		if err != nil {
			return err
		}
	}
	return nil
}
