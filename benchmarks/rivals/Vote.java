import com.fasterxml.jackson.databind.*;
import com.fasterxml.jackson.databind.node.*;
import java.io.*;
import java.util.*;
import org.apache.avro.Schema;
import org.apache.avro.generic.*;
import org.apache.avro.io.*;
import org.apache.kafka.common.serialization.*;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;

/** Majority voting on Kafka Streams: exactly once, with each key's records in an aggregate. */
public class Vote {
    static final ObjectMapper JSON = new ObjectMapper();
    static final int FRAME = 5; // a schema's id, which is skipped: Confluent's serializers are not on Maven Central
    static JsonNode job;
    static Schema outputSchema;
    static GenericDatumReader<GenericRecord> reader;
    static GenericDatumWriter<GenericRecord> writer;

    public static void main(String[] arguments) throws Exception {
        job = JSON.readTree(arguments[0]);
        if (job.get("format").asText().equals("avro")) {
            reader = new GenericDatumReader<>(new Schema.Parser().parse(job.get("input_schema").toString()));
            outputSchema = new Schema.Parser().parse(job.get("output_schema").toString());
            writer = new GenericDatumWriter<>(outputSchema);
        }
        Serde<JsonNode> trees = Serdes.serdeFrom((topic, tree) -> bytes(tree), (topic, data) -> tree(data));
        StreamsBuilder builder = new StreamsBuilder();
        builder.stream(job.get("input").asText(), Consumed.with(Serdes.String(), Serdes.ByteArray()))
            .groupByKey()
            .aggregate(JSON::createObjectNode, Vote::add, Materialized.with(Serdes.String(), trees))
            .toStream()
            .mapValues(Vote::vote)
            .to(job.get("output").asText(), Produced.with(Serdes.String(), Serdes.ByteArray()));
        Properties settings = new Properties();
        settings.put("bootstrap.servers", job.get("servers").asText());
        settings.put("application.id", job.get("app_id").asText());
        settings.put("state.dir", job.get("state_dir").asText());
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("commit.interval.ms", (long) (1000 * job.get("commit_interval").asDouble()));
        settings.put("producer.compression.type", "lz4");
        new KafkaStreams(builder.build(), settings).start();
    }

    static JsonNode add(String key, byte[] value, JsonNode records) {
        JsonNode content = reader == null ? tree(value) : fromAvro(value);
        JsonNode record = job.get("format").asText().equals("debezium") ? content.at("/payload/after") : content;
        StringBuilder identity = new StringBuilder();
        job.get("identity").forEach(name -> identity.append(record.get(name.asText()).asText()).append('/'));
        ArrayNode row = ((ObjectNode) records).putArray(identity.toString());
        job.get("attributes").forEach(name -> row.add(record.get(name.asText())));
        return records;
    }

    static byte[] vote(String key, JsonNode records) {
        ObjectNode entity = JSON.createObjectNode().put(job.get("key").get(0).asText(), key);
        for (int at = 0; at < job.get("attributes").size(); at++) {
            Map<JsonNode, Integer> counts = new HashMap<>();
            for (JsonNode row : records) {
                if (!row.get(at).isNull()) counts.merge(row.get(at), 1, Integer::sum);
            }
            JsonNode winner = counts.isEmpty() ? null : Collections.max(counts.entrySet(), Map.Entry.comparingByValue()).getKey();
            entity.set(job.get("attributes").get(at).asText(), winner);
        }
        return writer == null ? bytes(entity) : toAvro(entity);
    }

    static JsonNode fromAvro(byte[] data) {
        try {
            GenericRecord record = reader.read(null, DecoderFactory.get().binaryDecoder(data, FRAME, data.length - FRAME, null));
            ObjectNode node = JSON.createObjectNode();
            for (Schema.Field field : record.getSchema().getFields()) {
                Object value = record.get(field.pos());
                if (value instanceof Long number) node.put(field.name(), number);
                else if (value instanceof Double number) node.put(field.name(), number);
                else if (value instanceof Boolean truth) node.put(field.name(), truth);
                else node.put(field.name(), Objects.toString(value, null));
            }
            return node;
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static byte[] toAvro(ObjectNode entity) {
        GenericRecord record = new GenericData.Record(outputSchema);
        entity.fieldNames().forEachRemaining(name -> {
            JsonNode value = entity.get(name);
            if (value.isIntegralNumber()) record.put(name, value.longValue());
            else if (value.isNumber()) record.put(name, value.doubleValue());
            else if (value.isBoolean()) record.put(name, value.booleanValue());
            else record.put(name, value.textValue());
        });
        try (ByteArrayOutputStream data = new ByteArrayOutputStream()) {
            data.write(new byte[FRAME]);
            writer.write(record, EncoderFactory.get().directBinaryEncoder(data, null));
            return data.toByteArray();
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static JsonNode tree(byte[] data) {
        try {
            return data == null ? null : JSON.readTree(data);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static byte[] bytes(JsonNode tree) {
        try {
            return JSON.writeValueAsBytes(tree);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }
}
