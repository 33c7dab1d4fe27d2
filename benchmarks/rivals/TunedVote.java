import com.fasterxml.jackson.core.*;
import com.fasterxml.jackson.databind.*;
import java.io.*;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.*;
import org.apache.avro.Schema;
import org.apache.avro.generic.*;
import org.apache.avro.io.*;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.*;

/**
 * The vote as an expert would write it on Kafka Streams: a streaming parser, running tallies in a binary state, and a
 * cache large enough that a class is written and published once per commit. Stale versions are dropped.
 */
public class TunedVote {
    static final JsonFactory JSON = new JsonFactory();
    static final int FRAME = 5; // a schema's id, which is neither looked up nor registered
    static final List<String> keyNames = new ArrayList<>(), identityNames = new ArrayList<>(), attributes = new ArrayList<>();
    static final Map<String, Integer> positions = new HashMap<>();
    static String format, version;
    static Schema outputSchema;
    static GenericDatumReader<GenericRecord> reader;
    static GenericDatumWriter<GenericRecord> writer;
    static BinaryDecoder decoder;
    static GenericRecord reused;
    static long lastArrival;

    public static void main(String[] arguments) throws Exception {
        JsonNode job = new ObjectMapper().readTree(arguments[0]);
        format = job.get("format").asText();
        version = job.get("version").textValue();
        job.get("key").forEach(name -> keyNames.add(name.asText()));
        job.get("identity").forEach(name -> identityNames.add(name.asText()));
        job.get("attributes").forEach(name -> attributes.add(name.asText()));
        for (List<String> names : List.of(attributes, identityNames, version == null ? List.<String>of() : List.of(version))) {
            names.forEach(name -> positions.put(name, positions.size()));
        }
        reader = new GenericDatumReader<>(new Schema.Parser().parse(job.get("input_schema").toString()));
        outputSchema = new Schema.Parser().parse(job.get("output_schema").toString());
        writer = new GenericDatumWriter<>(outputSchema);

        StreamsBuilder builder = new StreamsBuilder();
        KStream<String, byte[]> input = builder.stream(job.get("input").asText(), Consumed.with(Serdes.String(), Serdes.ByteArray()));
        input.process(CommitWhenIdle::new);
        input.groupByKey()
            .aggregate(() -> null, TunedVote::add, Materialized.with(Serdes.String(), Serdes.ByteArray()))
            .toStream()
            .mapValues(TunedVote::vote)
            .to(job.get("output").asText(), Produced.with(Serdes.String(), Serdes.ByteArray()));
        Properties settings = new Properties();
        settings.put("bootstrap.servers", job.get("servers").asText());
        settings.put("application.id", job.get("app_id").asText());
        settings.put("state.dir", job.get("state_dir").asText());
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("commit.interval.ms", (long) (1000 * job.get("commit_interval").asDouble()));
        settings.put("statestore.cache.max.bytes", 256 << 20);
        settings.put("poll.ms", 20);
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("producer.compression.type", "lz4");
        settings.put("producer.batch.size", 256 << 10);
        settings.put("producer.linger.ms", 20);
        new KafkaStreams(builder.build(), settings).start();
    }

    /** The end of a backlog then need not wait out the commit interval. */
    static class CommitWhenIdle implements Processor<String, byte[], Void, Void> {
        boolean uncommitted;

        public void init(ProcessorContext<Void, Void> context) {
            context.schedule(Duration.ofMillis(20), PunctuationType.WALL_CLOCK_TIME, now -> {
                if (uncommitted && System.currentTimeMillis() - lastArrival > 50) {
                    uncommitted = false;
                    context.commit();
                }
            });
        }

        public void process(org.apache.kafka.streams.processor.api.Record<String, byte[]> record) {
            uncommitted = true;
            lastArrival = System.currentTimeMillis();
        }
    }

    /**
     * A state holds, for each attribute, its values with their counts; then each record's identity, version and the
     * numbers of its values. A value is a letter for its type, then its text.
     */
    static byte[] add(String key, byte[] message, byte[] state) {
        String[] row = format.equals("avro") ? fromAvro(message) : fromJson(message);
        int width = attributes.size();
        byte[] identity = utf8(String.join("/", Arrays.copyOfRange(row, width, width + identityNames.size())));
        long arriving = version == null ? 0 : Long.parseLong(row[row.length - 1].substring(1));
        ByteBuffer old = ByteBuffer.wrap(state == null ? new byte[2 * width] : state);
        for (int at = 0; at < width; at++) {
            for (int left = old.getShort(); left > 0; left--) skip(old, 4);
        }
        int recordsAt = old.position(), replacedAt = -1;
        while (old.hasRemaining() && replacedAt < 0) {
            if (matches(old, identity)) replacedAt = old.position() + 2 + identity.length;
            skip(old, 8 + 2 * width);
        }
        if (replacedAt >= 0 && old.getLong(replacedAt) > arriving) return state;

        ByteBuffer next = ByteBuffer.allocate(old.capacity() + 3 * message.length + 40 * width);
        short[] numbers = new short[width];
        old.position(0);
        for (int at = 0; at < width; at++) {
            byte[] value = row[at] == null ? null : utf8(row[at]);
            int replaced = replacedAt < 0 ? -1 : old.getShort(replacedAt + 8 + 2 * at);
            int countAt = next.position(), values = old.getShort(), from = old.position();
            numbers[at] = -1;
            for (short number = 0; number < values; number++) {
                if (value != null && numbers[at] < 0 && matches(old, value)) numbers[at] = number;
                skip(old, 4);
            }
            next.putShort((short) values).put(old.array(), from, old.position() - from);
            if (value != null && numbers[at] < 0) {
                numbers[at] = (short) values;
                next.putShort(countAt, (short) (values + 1)).putShort((short) value.length).put(value).putInt(0);
            }
            count(next, countAt + 2, numbers[at], 1);
            count(next, countAt + 2, replaced, -1);
        }
        int shift = next.position() - recordsAt;
        next.put(old.array(), recordsAt, old.capacity() - recordsAt);
        int end = next.position();
        if (replacedAt < 0) next.putShort((short) identity.length).put(identity);
        else next.position(replacedAt + shift);
        next.putLong(arriving);
        for (short number : numbers) next.putShort(number);
        return Arrays.copyOf(next.array(), Math.max(end, next.position()));
    }

    static byte[] vote(String key, byte[] state) {
        ByteBuffer tallies = ByteBuffer.wrap(state);
        Object[] winners = new Object[attributes.size()];
        for (int at = 0; at < winners.length; at++) {
            int best = -1, most = 0;
            for (int left = tallies.getShort(); left > 0; left--) {
                int start = tallies.position();
                skip(tallies, 0);
                int count = tallies.getInt();
                if (count > most) {
                    best = start;
                    most = count;
                }
            }
            if (best >= 0) winners[at] = typed(new String(state, best + 2, tallies.getShort(best), StandardCharsets.UTF_8));
        }
        try (ByteArrayOutputStream data = new ByteArrayOutputStream(512)) {
            if (format.equals("avro")) {
                GenericRecord record = new GenericData.Record(outputSchema);
                record.put(0, key);
                for (int at = 0; at < winners.length; at++) record.put(keyNames.size() + at, winners[at]);
                data.write(new byte[FRAME]);
                writer.write(record, EncoderFactory.get().directBinaryEncoder(data, null));
            } else {
                try (JsonGenerator entity = JSON.createGenerator(data)) {
                    entity.writeStartObject();
                    entity.writeStringField(keyNames.get(0), key);
                    for (int at = 0; at < winners.length; at++) entity.writeObjectField(attributes.get(at), winners[at]);
                }
            }
            return data.toByteArray();
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static String[] fromJson(byte[] message) {
        String[] row = new String[positions.size()];
        // An envelope's schema is not parsed.
        int start = format.equals("debezium") ? new String(message, StandardCharsets.ISO_8859_1).lastIndexOf("\"after\":{") + 8 : 0;
        try (JsonParser parser = JSON.createParser(message, start, message.length - start)) {
            parser.nextToken();
            for (String name; (name = parser.nextFieldName()) != null; ) {
                JsonToken token = parser.nextToken();
                Integer at = positions.get(name);
                if (at == null || token == JsonToken.VALUE_NULL) continue;
                char type = token.isBoolean() ? 'b' : token == JsonToken.VALUE_NUMBER_INT ? 'l' : token.isNumeric() ? 'd' : 's';
                row[at] = type + parser.getText();
            }
            return row;
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static String[] fromAvro(byte[] message) {
        String[] row = new String[positions.size()];
        try {
            decoder = DecoderFactory.get().binaryDecoder(message, FRAME, message.length - FRAME, decoder);
            reused = reader.read(reused, decoder);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        positions.forEach((name, at) -> {
            Object value = reused.get(name);
            char type = value instanceof Boolean ? 'b' : value instanceof Long ? 'l' : value instanceof Double ? 'd' : 's';
            if (value != null) row[at] = type + value.toString();
        });
        return row;
    }

    static Object typed(String value) {
        String text = value.substring(1);
        return switch (value.charAt(0)) {
            case 'b' -> Boolean.valueOf(text);
            case 'l' -> Long.valueOf(text);
            case 'd' -> Double.valueOf(text);
            default -> text;
        };
    }

    /** Changes the count of an attribute's value, unless its number is negative. */
    static void count(ByteBuffer state, int at, int number, int change) {
        if (number < 0) return;
        for (; number > 0; number--) at += 2 + state.getShort(at) + 4;
        at += 2 + state.getShort(at);
        state.putInt(at, state.getInt(at) + change);
    }

    static boolean matches(ByteBuffer state, byte[] text) {
        int start = state.position() + 2;
        return Arrays.equals(state.array(), start, start + state.getShort(start - 2), text, 0, text.length);
    }

    /** Past a text with its length, and so many more bytes. */
    static void skip(ByteBuffer state, int more) {
        int length = state.getShort();
        state.position(state.position() + length + more);
    }

    static byte[] utf8(String text) {
        return text.getBytes(StandardCharsets.UTF_8);
    }
}
